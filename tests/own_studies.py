"""Small functions of a user's, and the data that a study gives them."""

import numpy as np

import gue_sim
from gue_sim import Result

REPLICATIONS = 8


def normal(rng, n, mu=0):
    return rng.normal(mu, 1, n)


def mean(mu):
    return mu


def t_result(x):
    return Result(estimate=x.mean(), se=x.std(ddof=1) / len(x) ** 0.5, df=len(x) - 1)


def two_estimands(x):
    return {"mean": t_result(x), "double": t_result(2 * x)}


def simulate(generator, procedures, **settings):
    quick = {"replications": REPLICATIONS, "cluster": "serial", "report": False, "out": "out", "block": 100}
    return gue_sim.simulate(generator, procedures, **quick | settings).load(scheduler="synchronous")


def draws(generator, replications=REPLICATIONS, **factors):
    """As docs/studies.md says that replications are seeded."""
    seeds = (np.random.SeedSequence(0, spawn_key=(1, number)) for number in range(replications))
    return [generator(np.random.default_rng(seed), **factors) for seed in seeds]
