"""Analysing simulation results that other software produced.

The results are those of the MIsim study in the R package rsimsum, which compares methods for missing data.

Usage: python examples/misim.py PATH/MIsim.csv
"""

import sys

import pandas as pd

import gue_sim

# The file has one row for each simulated data set and method. pandas detects its delimiter.
frame = pd.read_csv(sys.argv[1], sep=None, engine="python")

# The text arguments name the file's columns.
ds = gue_sim.from_frame(
    frame,
    estimate="b",
    se="se",
    procedure="method",
    replication="dataset",
    truth=0.5,
    alpha=0.05,
)

summary = ds.gue.summary()
print(summary.gue.table("bias", "empirical_se", "model_se", "relative_se_error", "mse"))
print(summary.gue.table("coverage", "bias_eliminated_coverage"))

# The method MI_T (multiple imputation) is compared with CC (complete cases) on the same data sets.
comparison = ds.gue.compare("MI_T", "CC")
print(comparison.gue.table("bias_difference", "relative_precision"))

summary.gue.plot.measure("bias").savefig("misim_bias.png")
ds.gue.plot.zip().savefig("misim_zip.png")  # A zip plot shows which intervals miss the truth.
