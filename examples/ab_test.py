"""An A/B test that is monitored as the data arrive, and stopped at the first rejection.

The study compares a z test that is repeated after every 10 observations with a confidence sequence.
"""

import numpy as np

import gue_sim
from gue_sim.procedures import Monitored, Sequence

PRIOR_PRECISION = 25  # The confidence sequence mixes over normal means with this precision.


def differences(rng, n, lift):
    """Simulate n differences between B and A, with mean `lift` and variance 1."""
    return rng.normal(lift, 1, n)


def z_test(sample):
    """Estimate the mean, with the variance known to be 1."""
    return gue_sim.Result(estimate=sample.mean(), se=len(sample) ** -0.5)


def normal_mixture(sample, alpha):
    """Return Robbins's confidence sequence for a mean with variance 1: one interval after each observation."""
    count = np.arange(1, len(sample) + 1)
    running_mean = np.cumsum(sample) / count
    precision = count + PRIOR_PRECISION
    radius = np.sqrt(precision * np.log(precision / (PRIOR_PRECISION * alpha**2))) / count
    return gue_sim.Result(estimate=running_mean, lower=running_mean - radius, upper=running_mean + radius)


procedures = {
    "peeking": Monitored(z_test, looks=range(10, 501, 10)),
    "sequence": Sequence(normal_mixture),
}
ds = gue_sim.simulate(
    differences,
    procedures,
    truth=lambda lift: lift,
    design={"n": 500, "lift": [0, 0.2]},
    test={"point": 0},  # The null hypothesis is that there is no lift.
    stopping="first_rejection",
    alpha=0.05,
)
print(ds.gue.table("rejected", "mean_sample_size", "always_coverage"))
