"""A loss, a distribution, a stopping rule, a calibrator and a procedure, each written as a plain function.

The YAML files in examples/conf give the functions names, so that the command line can use them:

    python -m gue_sim --config-dir examples/conf +experiment=own_parts

If you run this file as a script, it passes the same functions directly to gue_sim.run.
"""

import numpy as np
from scipy import stats


def huber(theta, z, delta=1.0):
    """A loss: Huber's loss of theta at the observation z. gue_sim finds the estimate and the truth numerically."""
    size = np.abs(z - theta)
    return np.where(size <= delta, size**2 / 2, delta * (size - delta / 2))


def contaminated(rng, n, share=0.1):
    """A distribution: n independent standard normal draws, each multiplied by 5 with probability `share`."""
    return rng.normal(size=n) * np.where(rng.random(n) < share, 5, 1)


def precise_enough(seen, alpha, error=0.4):
    """A stopping rule: stop once there are at least 8 observations and their mean's standard error is below `error`."""
    return len(seen) >= 8 and seen.std(ddof=1) / np.sqrt(len(seen)) < error


def inverse_variance(past, alpha):
    """A calibrator: the next learning rate is 1 / (2 * variance), or 0 until there are 5 past observations."""
    return 1 / (2 * past.var(ddof=1)) if len(past) >= 5 else 0.0


def trimmed_interval(sample, alpha, cut=0.2):
    """A procedure: the t interval for a trimmed mean, returned as (lower, upper, estimate)."""
    centre = stats.trim_mean(sample, cut)
    kept = len(sample) - 2 * int(cut * len(sample))
    # The standard error comes from the winsorised sample, which is clipped to the range of the kept observations.
    low, high = np.sort(sample)[[int(cut * len(sample)), -1 - int(cut * len(sample))]]
    error = np.clip(sample, low, high).std(ddof=1) * np.sqrt(len(sample)) / kept
    half = stats.t.isf(alpha / 2, kept - 1) * error
    return centre - half, centre + half, centre


if __name__ == "__main__":
    import gue_sim

    gue_sim.run(
        "replications=200",
        "distribution.truth=0",
        "out=outputs/own_objects",
        loss=huber,
        distribution=contaminated,
        stopping=precise_enough,
        calibrator=inverse_variance,
        procedures={"trimmed": trimmed_interval},
    )
