"""A two-arm trial: ANCOVA against change scores, with each effect at the n that gives ANCOVA 80% power."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import gue_sim


def trial(rng, n, effect):
    arm, baseline = np.arange(n) % 2, rng.normal(size=n)
    return pd.DataFrame({"arm": arm, "baseline": baseline, "y": effect * arm + 0.6 * baseline + rng.normal(0, 0.8, n)})


def ols(formula, *names):
    def procedure(data):
        fit = smf.ols(formula, data).fit()
        return {x: gue_sim.Result(estimate=fit.params[x], se=fit.bse[x], df=fit.df_resid) for x in names}

    return procedure


models = {"ancova": ols("y ~ arm + baseline", "arm", "baseline"), "change": ols("I(y - baseline) ~ arm", "arm")}
rows = [{"effect": 0.4, "n": 128}, {"effect": 0.8, "n": 34}]
ds = gue_sim.simulate(
    trial, models, truth=lambda effect: {"arm": effect, "baseline": 0.6}, design=rows, test={"point": 0}, alpha=0.05
)
print(ds.gue.table("bias", "empirical_se", "model_se", "coverage", "rejected"))
