"""Analysing results made elsewhere: the MIsim study of the R package rsimsum, which compares missing-data methods.

Usage: python examples/misim.py PATH/MIsim.csv
"""

import sys

import pandas as pd

import gue_sim

frame = pd.read_csv(sys.argv[1], sep=None, engine="python")
ds = gue_sim.from_frame(frame, truth=0.5, estimate="b", se="se", procedure="method", replication="dataset", alpha=0.05)

summary = ds.gue.summary()
print(summary.gue.table("bias", "empirical_se", "model_se", "relative_se_error", "mse"))
print(summary.gue.table("coverage", "bias_eliminated_coverage"))
print(ds.gue.compare("MI_T", "CC").gue.table("bias_difference", "relative_precision"))

summary.gue.plot.measure("bias").savefig("misim_bias.png")
ds.gue.plot.zip().savefig("misim_zip.png")
