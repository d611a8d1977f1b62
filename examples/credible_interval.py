"""Credible intervals for a binomial proportion that is itself drawn from a prior.

If the analysis uses the prior that the proportion was drawn from, its interval covers at exactly its level, whatever n
is. That makes this study a check of any code that computes a posterior. An interval from another prior has no such
guarantee.
"""

from functools import partial

from scipy import stats

import gue_sim


def count_successes(rng, n):
    """Draw a proportion from the Beta(2, 8) prior, and then the number of successes in n trials."""
    proportion = rng.beta(2, 8)
    return gue_sim.Sample(rng.binomial(n, proportion), truth=proportion)


def credible_interval(successes, n, alpha, a, b):
    """Return the posterior mean and the equal-tailed credible interval, under a Beta(a, b) prior."""
    a, b = a + successes, b + n - successes
    lower, upper = stats.beta.interval(1 - alpha, a, b)
    return gue_sim.Result(estimate=a / (a + b), lower=lower, upper=upper)


procedures = {
    "right prior": partial(credible_interval, a=2, b=8),
    "wrong prior": partial(credible_interval, a=5, b=5),
}
ds = gue_sim.simulate(count_successes, procedures, design={"n": [5, 50]}, alpha=[0.2, 0.05], replications=4000)
print(ds.gue.table("coverage", "bias"))
