"""The mean of an AR(1) series: the usual standard error against Newey and West's."""

import numpy as np
import statsmodels.api as sm
from scipy.signal import lfilter

import gue_sim


def series(rng, n, rho):
    noise = rng.normal(size=n)
    noise[0] /= np.sqrt(1 - rho**2)  # so that the series is stationary from the start
    return lfilter([1], [1, -rho], noise)


def naive(x):
    return gue_sim.Result(estimate=x.mean(), se=x.std(ddof=1) / np.sqrt(len(x)), df=len(x) - 1)


def newey_west(x):
    fit = sm.OLS(x, np.ones(len(x))).fit(cov_type="HAC", cov_kwds={"maxlags": int(len(x) ** 0.5)})
    return gue_sim.Result(estimate=fit.params[0], se=fit.bse[0])


design = {"n": [50, 400], "rho": [0, 0.4, 0.8]}
ds = gue_sim.simulate(series, {"naive": naive, "newey_west": newey_west}, truth=0, design=design, alpha=0.05)
print(ds.gue.table("empirical_se", "model_se", "coverage"))
