"""Neyman's interval for the average treatment effect among the units of a randomised experiment.

That average differs from sample to sample, so the generator returns it with the data. The interval is exact if all
units have the same effect, and conservative if their effects differ.
"""

import numpy as np

import gue_sim


def experiment(rng, n, effect_sd):
    """Simulate n units whose effects have standard deviation `effect_sd`, and treat a random half of them."""
    untreated_outcome = rng.normal(size=n)
    effect = rng.normal(1, effect_sd, size=n)
    treated = rng.permutation(n) < n // 2
    data = {"y": untreated_outcome + effect * treated, "treated": treated}
    return gue_sim.Sample(data, truth=effect.mean())


def neyman(data):
    """Estimate the effect by the difference of the arms' means, with Neyman's standard error."""
    treated, control = data["y"][data["treated"]], data["y"][~data["treated"]]
    variance = treated.var(ddof=1) / len(treated) + control.var(ddof=1) / len(control)
    return gue_sim.Result(estimate=treated.mean() - control.mean(), se=np.sqrt(variance), df=len(data["y"]) - 2)


ds = gue_sim.simulate(
    experiment,
    {"Neyman": neyman},
    design={"n": [40], "effect_sd": [0, 1, 3]},
    alpha=0.05,
    replications=4000,
)
print(ds.gue.table("coverage", "empirical_se", "model_se"))
