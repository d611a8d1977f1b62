"""A method from R: Tukey's resistant line, with a bootstrap standard error, on data with heavy-tailed errors.

This script needs R and the Python package rpy2, on every machine that runs a worker. With an R as old as 4.2, install
"rpy2<3.6".
"""

from rpy2 import robjects

import gue_sim

SLOPE = 2.0

# As a string, the R code is sent to the workers with the Python code, and gue_sim notices when you edit it.
R_FUNCTION = """
function(x, y, seed) {
    set.seed(seed)
    slope <- function(rows) coef(line(x[rows], y[rows]))[2]
    resampled <- replicate(100, slope(sample(length(x), replace = TRUE)))
    c(slope(seq_along(x)), sd(resampled))
}
"""


def points(rng, n):
    """Simulate n points around a line, with errors from Student's t on 2 degrees of freedom."""
    x = rng.uniform(0, 10, size=n)
    return x, SLOPE * x + rng.standard_t(2, size=n)


def resistant_line(data, rng):
    """Fit the line in R. R's seed comes from `rng`, so each replication is reproducible on any worker."""
    x, y = data
    seed = int(rng.integers(2**31))  # R's integers have 32 bits, with a sign.
    with robjects.default_converter.context():  # A worker calls this in a thread, where rpy2 has no converter yet.
        fit_in_r = robjects.r(R_FUNCTION)
        estimate, se = fit_in_r(robjects.FloatVector(x), robjects.FloatVector(y), seed)
    return gue_sim.Result(estimate=estimate, se=se, r_seed=seed)  # With the seed, you can repeat the fit in R.


ds = gue_sim.simulate(points, {"resistant line": resistant_line}, truth=SLOPE, design={"n": [30, 90]}, alpha=0.05)
print(ds.gue.table("coverage", "empirical_se", "model_se"))
