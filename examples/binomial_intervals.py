"""The coverage of four intervals for a binomial proportion p, plotted against p (Brown, Cai and DasGupta, 2001)."""

import numpy as np
from statsmodels.stats.proportion import proportion_confint

import gue_sim


def count_successes(rng, n, p):
    """Simulate the number of successes in n trials."""
    return rng.binomial(n, p)


def interval_procedure(method):
    """Return a procedure that computes the interval that statsmodels calls `method`."""

    # The procedure receives the factor n from the design, and alpha from the study.
    def procedure(successes, n, alpha):
        lower, upper = proportion_confint(successes, n, alpha, method)
        return gue_sim.Result(lower=lower, upper=upper)

    return procedure


procedures = {
    "Wald": interval_procedure("normal"),
    "Wilson": interval_procedure("wilson"),
    "Agresti-Coull": interval_procedure("agresti_coull"),
    "Jeffreys": interval_procedure("jeffreys"),
}
ds = gue_sim.simulate(
    count_successes,
    procedures,
    truth=lambda p: p,
    design={"n": [30], "p": np.arange(0.02, 0.51, 0.02)},
    replications=2000,
    alpha=0.05,
)
figure = ds.gue.plot.measure("coverage", x="p")
figure.savefig("binomial_intervals.png")
