"""One of each part that you can bring. examples/conf names them for the command:

    python -m gue_sim --config-dir examples/conf +experiment=own_parts

Run as a script, this file passes them to gue_sim.run as objects instead.
"""

import numpy as np
from scipy import stats


def huber(theta, z, delta=1.0):
    """A loss: one theta and one observation. The estimate and the truth are found numerically."""
    size = np.abs(z - theta)
    return np.where(size <= delta, size**2 / 2, delta * (size - delta / 2))


def contaminated(rng, n, share=0.1):
    """A distribution: n independent observations, drawn with `rng`."""
    return rng.normal(size=n) * np.where(rng.random(n) < share, 5, 1)


def precise_enough(seen, alpha, error=0.4):
    """A stopping rule: whether to stop after the observations so far."""
    return len(seen) >= 8 and seen.std(ddof=1) / np.sqrt(len(seen)) < error


def inverse_variance(past, alpha):
    """A calibrator: the next rate, from the observations so far."""
    return 1 / (2 * past.var(ddof=1)) if len(past) >= 5 else 0.0


def trimmed_interval(sample, alpha, cut=0.2):
    """A whole procedure: from a sample to (lower, upper), and here its own estimate too."""
    centre = stats.trim_mean(sample, cut)
    kept = len(sample) - 2 * int(cut * len(sample))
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
