"""Three corrections for multiple testing, applied to 1,000 independent t tests.

Benjamini and Hochberg's false discovery rate is alpha times the share of true nulls. Benjamini and Yekutieli's is lower
by the factor 1 + 1/2 + ... + 1/1000. Holm's method keeps the chance of any false rejection below alpha.
"""

import numpy as np
from scipy import stats

import gue_sim

GENES = 1000


def effects(null_share):
    """Return each gene's true mean, which is 0 for a share of the genes and 0.8 for the others."""
    return np.where(np.arange(GENES) < round(null_share * GENES), 0.0, 0.8)


def expression(rng, n, null_share):
    """Simulate a table with n rows, and a column for each gene."""
    return rng.normal(effects(null_share), 1, size=(n, GENES))


def t_tests(table):
    """Return the p-value of each column. The three procedures share them."""
    return stats.ttest_1samp(table, 0).pvalue


def benjamini_hochberg(table, p_values, alpha):
    return gue_sim.Result(rejected=stats.false_discovery_control(p_values, method="bh") <= alpha)


def benjamini_yekutieli(table, p_values, alpha):
    return gue_sim.Result(rejected=stats.false_discovery_control(p_values, method="by") <= alpha)


def holm(table, p_values, alpha):
    """Go up from the smallest p-value, and reject until one exceeds alpha over the number of tests that are left."""
    order = np.argsort(p_values)
    tests_left = np.arange(GENES, 0, -1)
    rejected = np.empty(GENES, dtype=bool)
    rejected[order] = np.logical_and.accumulate(p_values[order] <= alpha / tests_left)
    return gue_sim.Result(rejected=rejected)


ds = gue_sim.simulate(
    expression,
    {"BH": benjamini_hochberg, "BY": benjamini_yekutieli, "Holm": holm},
    truth=effects,
    per_replication={"p_values": t_tests},
    design={"n": [20], "null_share": [0.5, 0.9]},
    test={"point": 0},  # A gene's null hypothesis is true if its mean is 0.
    alpha=0.1,
)
print(ds.gue.summary(over="estimand").gue.table("fdr", "fwer", "power"))
