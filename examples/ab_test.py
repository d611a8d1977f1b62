"""An A/B test under continuous monitoring: peeking at a z test against a confidence sequence."""

import numpy as np

import gue_sim
from gue_sim.procedures import Monitored, Sequence


def differences(rng, n, lift):
    return rng.normal(lift, 1, n)


def z_test(x):
    return gue_sim.Result(estimate=x.mean(), se=len(x) ** -0.5)


def normal_mixture(x, alpha):
    """Robbins's confidence sequence for a mean, with the variance known to be 1."""
    t = np.arange(1, len(x) + 1)
    mean, radius = np.cumsum(x) / t, np.sqrt((t + 25) * np.log((t + 25) / (25 * alpha**2))) / t
    return gue_sim.Result(estimate=mean, lower=mean - radius, upper=mean + radius)


tests = {"peeking": Monitored(z_test, looks=range(10, 501, 10)), "sequence": Sequence(normal_mixture)}
settings = {"stopping": "first_rejection", "test": {"point": 0}, "alpha": 0.05}
ds = gue_sim.simulate(differences, tests, truth=lambda lift: lift, design={"n": 500, "lift": [0, 0.2]}, **settings)
print(ds.gue.table("rejected", "mean_sample_size", "always_coverage"))
