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
print(ds.covered.mean("replication").sel(alpha=0.05, n=100).to_pandas())

# %% The summary has every measure with its Monte Carlo standard error.
summary = gue_sim.summarize(ds).sel(alpha=0.05, n=100)
print(summary[["coverage", "coverage_mcse", "median_width", "bias"]].to_dataframe())

# %% All procedures saw the same data sets, so their results can be compared replication by replication.
width = ds.width.sel(alpha=0.05)
width_ratio = (width.sel(procedure="online") / width.sel(procedure="t")).compute().median("replication")
print(width_ratio.to_pandas())
print(ds.gue.compare("online", "t").sel(alpha=0.05, n=100).to_dataframe().T)

# %% Among the runs whose set ever misses the truth, find the median step of the first miss.
missed = (ds.covered_path.sel(procedure="online", alpha=0.2) == 0).compute()
print(missed.idxmax("step").where(missed.any("step")).median("replication").to_pandas())

# %% A table and a figure for the paper.
print(ds.sel(alpha=0.05).gue.table("coverage", across="n", format="latex"))
ds.gue.plot.coverage_by_n().savefig("outputs/analysis/coverage_by_n.pdf")
