"""Four intervals for a proportion, with their coverage against p (Brown, Cai and DasGupta, 2001)."""

import numpy as np
from statsmodels.stats.proportion import proportion_confint

import gue_sim


def successes(rng, n, p):
    return rng.binomial(n, p)


def interval(method):
    def procedure(count, n, alpha):
        lower, upper = proportion_confint(count, n, alpha, method)
        return gue_sim.Result(lower=lower, upper=upper)

    return procedure


methods = {"Wald": "normal", "Wilson": "wilson", "Agresti-Coull": "agresti_coull", "Jeffreys": "jeffreys"}
procedures = {name: interval(method) for name, method in methods.items()}
design = {"n": [30], "p": np.arange(0.02, 0.51, 0.02)}
ds = gue_sim.simulate(successes, procedures, truth=lambda p: p, design=design, replications=2000, alpha=0.05)
ds.gue.plot.measure("coverage", x="p").savefig("binomial_intervals.png")
