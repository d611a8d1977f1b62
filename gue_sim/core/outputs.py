"""What a replication can leave in the store. Each variable is declared here, once; users' extras join them."""

from typing import NamedTuple


class Axis(NamedTuple):
    """A named axis of an output, beyond `replication`. It becomes a dimension of the store."""

    name: str
    length: int | None = None
    """None for the two axes whose length follows the study's sample size: `step` and `observation`."""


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


STEP, OBSERVATION, ANGLE = Axis("step"), Axis("observation"), Axis("angle", 360)

COVERED = Output("covered", "1 if the final set holds the truth")
ALWAYS_COVERED = Output("always_covered", "1 if every set up to the final one held it")
LOWER = Output("lower", "lower end of the final set")
UPPER = Output("upper", "upper end of the final set")
WIDTH = Output("width", "total length of the final set")
ESTIMATE = Output("estimate", "estimate from the whole sample")
SE = Output("se", "the procedure's standard error")
P_VALUE = Output("p_value", "the procedure's p-value")
LOG_GUE = Output("log_gue", "log G at the truth")
OMEGA = Output("omega", "last learning rate")
SAMPLE_SIZE = Output("sample_size", "observations used")
CAPPED = Output("capped", "1 if the cap came before the stopping rule")
AT_FLOOR = Output("at_floor", "share of the rates at the low end of the grid")
AT_CAP = Output("at_cap", "share of the rates at the high end of the grid")
REJECTED = Output("rejected", "1 if the null is rejected at the end")
EVER_REJECTED = Output("ever_rejected", "1 if it was rejected at any step")

PATHS = {
    COVERED: Output("covered_path", "1 if the set holds the truth", (STEP,), is_path=True),
    WIDTH: Output("width_path", "total length of the set", (STEP,), is_path=True),
    OMEGA: Output("omega_path", "learning rate", (STEP,), is_path=True),
    LOG_GUE: Output("log_gue_path", "log G at the truth", (STEP,), is_path=True),
}
"""The final values that a sequential procedure also keeps at each step."""
LOG_GUE_NULL_PATH = Output("log_gue_null_path", "log G at the null", (STEP,), is_path=True)
DOMINANCE = (
    Output("dominance_path", "estimate of the unit-dominance expectation", (STEP,), is_path=True),
    Output("dominance_se_path", "standard error of dominance_path", (STEP,), is_path=True),
)
OUTLINE = (
    Output("outline_x", "first coordinate of the set's outline", (ANGLE,), is_path=True),
    Output("outline_y", "second coordinate of the set's outline", (ANGLE,), is_path=True),
    Output("sample_x", "covariate", (OBSERVATION,), is_path=True),
    Output("sample_y", "response or label", (OBSERVATION,), is_path=True),
)

SET = (LOWER, UPPER, WIDTH)
IN_EVERY_STORE = (COVERED, *SET, ESTIMATE)
"""These exist, as NaN, even where no procedure gives them."""
WITH_A_LOSS = (ALWAYS_COVERED, LOG_GUE, OMEGA, SAMPLE_SIZE, CAPPED, AT_FLOOR, AT_CAP, *PATHS.values())
"""And so do these, in a study of a distribution and a loss."""
