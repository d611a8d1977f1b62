"""Online regression against one fit of the same model by statsmodels, on one core.

    OMP_NUM_THREADS=1 python benchmarks/regression.py

The work is `gue_sim.online` under `guarded`, with n = 1,000 and three covariates, and the range of one slope.
"""

import time
import warnings

import numpy as np
import statsmodels.api as sm

import gue_sim

N, COVARIATES, ROUNDS = 1000, 3, 7


def seconds(work, repeats=1):
    started = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - started) / repeats


def compare(loss, x, y, reference):
    """The best time of each, taken in turns so that both meet the same machine."""
    z, design = np.column_stack([x, y]), sm.add_constant(x)

    def ours():
        return gue_sim.online(z, loss, "guarded").interval()

    ours()  # compiles
    mine, theirs = np.min([(seconds(ours), seconds(lambda: reference(y, design), 20)) for _ in range(ROUNDS)], axis=0)
    print(f"{loss:20} {1000 * mine:9.1f} {1000 * theirs:16.2f} {mine / theirs:7.0f}")


def main():
    warnings.simplefilter("ignore", gue_sim.SampleWarning)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(N, COVARIATES))
    signal = 0.5 + x @ [1.0, -0.5, 0.25]
    y, label = signal + rng.normal(size=N), 1.0 * (signal + rng.logistic(size=N) > 0)
    print(f"{'loss':20} {'ours, ms':>9} {'statsmodels, ms':>16} {'ratio':>7}")
    compare("least_squares", x, y, lambda *data: sm.OLS(*data).fit())
    compare("logistic", x, label, lambda *data: sm.Logit(*data).fit(disp=0))
    compare("quantile_regression", x, y, lambda *data: sm.QuantReg(*data).fit())


if __name__ == "__main__":
    main()
