"""An analysis in xarray. The `# %%` marks are cells, which Jupyter (with Jupytext) and editors run one by one."""

# %% Run a small sweep, or pick it up where it stopped.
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

# %% It is a plain Dataset: coverage is a mean over replications.
print(ds.covered.mean("replication").sel(alpha=0.05, n=100).to_pandas())

# %% The summary has every measure with its Monte Carlo standard error.
summary = gue_sim.summarize(ds).sel(alpha=0.05, n=100)
print(summary[["coverage", "coverage_mcse", "median_width", "bias"]].to_dataframe())

# %% All procedures saw the same data, so any function of two of them is a paired comparison.
width = ds.width.sel(alpha=0.05)
price = (width.sel(procedure="online") / width.sel(procedure="t")).compute().median("replication")
print(price.to_pandas())
print(ds.gue.compare("online", "t").sel(alpha=0.05, n=100).to_dataframe().T)

# %% When does the first miss come?
missed = (ds.covered_path.sel(procedure="online", alpha=0.2) == 0).compute()
print(missed.idxmax("step").where(missed.any("step")).median("replication").to_pandas())

# %% A table and a figure for the paper.
print(ds.sel(alpha=0.05).gue.table("coverage", across="n", format="latex"))
ds.gue.plot.coverage_by_n().savefig("outputs/analysis/coverage_by_n.pdf")
