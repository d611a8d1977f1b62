"""The robust standard errors HC0 to HC3 for a regression slope, on a fixed design with a few influential points.

The covariate is drawn once for each condition, and all four standard errors come from one fit in each replication.
"""

import numpy as np

import gue_sim

SLOPE = 1.0


def covariate(rng, n):
    """Draw the covariate, which then stays the same in every replication."""
    return rng.lognormal(sigma=0.5, size=n)


def response(rng, x, noise_power):
    """Simulate responses whose standard deviation is x to the power `noise_power`."""
    return SLOPE * x + rng.normal(0, x**noise_power)


def least_squares(y, x):
    """Fit a line. The slope is a weighted sum of the responses, and its standard errors need those weights."""
    centred = x - x.mean()
    weights = centred / (centred @ centred)
    slope = weights @ y
    residuals = y - y.mean() - slope * centred
    return {"slope": slope, "weights": weights, "residuals": residuals, "leverage": 1 / len(x) + weights * centred}


def sandwich(y, fit, kind):
    """Return the slope with a sandwich standard error. The kinds differ in how they inflate the squared residuals."""
    n, leverage = len(y), fit["leverage"]
    inflation = {"HC0": 1, "HC1": n / (n - 2), "HC2": 1 / (1 - leverage), "HC3": 1 / (1 - leverage) ** 2}[kind]
    variance = np.sum(fit["weights"] ** 2 * fit["residuals"] ** 2 * inflation)
    return gue_sim.Result(estimate=fit["slope"], se=np.sqrt(variance), df=n - 2)


ds = gue_sim.simulate(
    response,
    {"robust": gue_sim.vary(sandwich, kind=["HC0", "HC1", "HC2", "HC3"])},
    truth=SLOPE,
    per_condition={"x": covariate},
    per_replication={"fit": least_squares},
    design={"n": [25, 100], "noise_power": [0, 1]},
    alpha=0.05,
    replications=2000,
)
print(ds.gue.table("coverage", across="kind", context=False))
