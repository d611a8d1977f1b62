"""The Output contract, and the outputs that the harness itself knows. Procedures declare any others."""

from typing import NamedTuple


class Axis(NamedTuple):
    """A named axis of an output, beyond `replication`. It becomes a dimension of the store."""

    name: str
    length: int | None = None
    """None for `step` and `observation`, whose length follows the study's sample size, and for `estimand`."""


class Output(NamedTuple):
    """A variable that a replication leaves in the store."""

    name: str
    meaning: str
    axes: tuple[Axis, ...] = ()
    """Empty for an output that is one number."""
    is_path: bool = False
    """Whether only the first `paths.replications` keep it, from the run to the largest n. A path has one axis.

    Any other output is kept for every replication and every sample size.
    """
    dtype: str = "float64"
    """A floating-point type, since NaN stands for whatever was not computed."""
    extra: bool = False
    """Whether it is an extra field of a user's Result."""


STEP, OBSERVATION = Axis("step"), Axis("observation")
ESTIMAND = Axis("estimand")
"""The axis of a vector of results. It has an entry for each of the store's estimands, and grows when they do."""

COVERED = Output("covered", "1 if the final set holds the truth")
ALWAYS_COVERED = Output("always_covered", "1 if every set up to the final one held it")
LOWER = Output("lower", "lower end of the final set")
UPPER = Output("upper", "upper end of the final set")
WIDTH = Output("width", "total length of the final set")
ESTIMATE = Output("estimate", "estimate from the whole sample")
TRUTH = Output("truth", "true value")
SE = Output("se", "the procedure's standard error")
P_VALUE = Output("p_value", "the procedure's p-value")
SAMPLE_SIZE = Output("sample_size", "observations used")
CAPPED = Output("capped", "1 if the cap came before the stopping rule")
REJECTED = Output("rejected", "1 if the null is rejected at the end")
EVER_REJECTED = Output("ever_rejected", "1 if it was rejected at any step")

MAIN_RESULTS = (ESTIMATE.name, WIDTH.name, REJECTED.name, P_VALUE.name)
"""A finished replication in which all of these are NaN has left its estimand out."""
HAS_RESULT = Output("has_result", "1 if there is an estimate, a set or a test for the estimand, and NaN otherwise")
"""Under the setting `keep`, this tells which estimands were left out, since MAIN_RESULTS may not be stored."""
ALWAYS_KEPT = ("status", TRUTH.name)
"""These are stored whatever the setting `keep` names."""

OVER_ALL_STEPS = {COVERED: ALWAYS_COVERED, REJECTED: EVER_REJECTED}
"""For a sequential procedure, the output that sums up each of these over all steps."""
PATHS = {
    COVERED: Output("covered_path", "1 if the set holds the truth", (STEP,), is_path=True),
    WIDTH: Output("width_path", "total length of the set", (STEP,), is_path=True),
}
"""For a sequential procedure, the path in which each of these is also kept step by step."""

SET = (LOWER, UPPER, WIDTH)
IN_EVERY_STORE = (COVERED, *SET, ESTIMATE)
"""These exist, as NaN, even where no procedure gives them."""
