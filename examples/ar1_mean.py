"""Estimating the mean of an AR(1) series.

The study compares the usual standard error, which ignores the autocorrelation, with that of Newey and West.
"""

import numpy as np
import statsmodels.api as sm
from scipy.signal import lfilter

import gue_sim


def ar1_series(rng, n, rho):
    """Simulate x[t] = rho * x[t - 1] + noise[t], whose mean is 0."""
    noise = rng.normal(size=n)
    noise[0] /= np.sqrt(1 - rho**2)  # The first value gets the stationary variance.
    return lfilter([1], [1, -rho], noise)


def naive(series):
    """Estimate the mean as if the observations were independent."""
    n = len(series)
    se = series.std(ddof=1) / np.sqrt(n)
    return gue_sim.Result(estimate=series.mean(), se=se, df=n - 1)


def newey_west(series):
    """Estimate the mean by regression on a constant, with a standard error that allows for autocorrelation."""
    n = len(series)
    model = sm.OLS(series, np.ones(n))
    fit = model.fit(cov_type="HAC", cov_kwds={"maxlags": int(n**0.5)})
    return gue_sim.Result(estimate=fit.params[0], se=fit.bse[0])


ds = gue_sim.simulate(
    ar1_series,
    {"naive": naive, "newey_west": newey_west},
    truth=0,
    design={"n": [50, 400], "rho": [0, 0.4, 0.8]},
    alpha=0.05,
)
print(ds.gue.table("empirical_se", "model_se", "coverage"))
