"""Analysing results with xarray. Each `# %%` starts a cell that an editor, or Jupyter with Jupytext, can run."""

# %% Run a small sweep. If it was interrupted earlier, this call resumes it.
import gue_sim

ds = gue_sim.run(
    "distribution=normal,lognormal",
    "calibrator=central",
    "+procedures.t.kind=t_interval",
    "n=[25,50,100]",
    "replications=500",
    "report=false",
    "out=outputs/analysis",
)

# %% The result is an ordinary xarray Dataset, so coverage is a mean over replications.
coverage = ds.covered.mean("replication")
print(coverage.sel(alpha=0.05, n=100).to_pandas())

# %% The summary has every measure with its Monte Carlo standard error.
summary = gue_sim.summarize(ds).sel(alpha=0.05, n=100)
measures = ["coverage", "coverage_mcse", "median_width", "bias"]
print(summary[measures].to_dataframe())

# %% All procedures saw the same data sets, so their results can be compared replication by replication.
width = ds.width.sel(alpha=0.05)
width_ratio = width.sel(procedure="online") / width.sel(procedure="t")
median_ratio = width_ratio.compute().median("replication")
print(median_ratio.to_pandas())

comparison = ds.gue.compare("online", "t").sel(alpha=0.05, n=100)
print(comparison.to_dataframe().T)

# %% Among the replications whose set ever misses the truth, find the median sample size at the first miss.
covered_at_each_step = ds.covered_path.sel(procedure="online", alpha=0.2)
missed = (covered_at_each_step == 0).compute()
ever_missed = missed.any("step")
first_miss = missed.idxmax("step").where(ever_missed)
print(first_miss.median("replication").to_pandas())

# %% Make a LaTeX table and a figure for publication.
print(ds.sel(alpha=0.05).gue.table("coverage", across="n", format="latex"))
figure = ds.gue.plot.coverage_by_n()
figure.savefig("outputs/analysis/coverage_by_n.pdf")
