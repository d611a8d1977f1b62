"""A two-arm trial with a baseline measurement, analysed by ANCOVA and by change scores.

Each effect size is simulated at the sample size that gives ANCOVA 80% power.
"""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import gue_sim

BASELINE_SLOPE = 0.6


def trial(rng, n, effect):
    """Simulate n patients, who are assigned to the two arms in turn."""
    arm = np.arange(n) % 2
    baseline = rng.normal(size=n)
    noise = rng.normal(0, 0.8, n)
    outcome = effect * arm + BASELINE_SLOPE * baseline + noise
    return pd.DataFrame({"arm": arm, "baseline": baseline, "outcome": outcome})


def true_coefficients(effect):
    """Return the true value of each estimand."""
    return {"arm": effect, "baseline": BASELINE_SLOPE}


def coefficient(fit, name):
    """Return one coefficient of a fitted regression, with what is needed for its t interval."""
    return gue_sim.Result(estimate=fit.params[name], se=fit.bse[name], df=fit.df_resid)


def ancova(data):
    """Estimate the treatment effect and the baseline's slope."""
    fit = smf.ols("outcome ~ arm + baseline", data).fit()
    return {"arm": coefficient(fit, "arm"), "baseline": coefficient(fit, "baseline")}


def change_scores(data):
    """Estimate the treatment effect alone, from each patient's change since baseline."""
    fit = smf.ols("I(outcome - baseline) ~ arm", data).fit()
    return {"arm": coefficient(fit, "arm")}


# A design given as rows runs only these combinations of effect and n.
conditions = [
    {"effect": 0.4, "n": 128},
    {"effect": 0.8, "n": 34},
]
ds = gue_sim.simulate(
    trial,
    {"ancova": ancova, "change": change_scores},
    truth=true_coefficients,
    design=conditions,
    test={"point": 0},  # The null hypothesis is that the coefficient is 0.
    alpha=0.05,
)
print(ds.gue.table("bias", "empirical_se", "model_se", "coverage", "rejected"))
