"""The outputs that only the GUe and the betting procedure have."""

from gue_sim.core.outputs import STEP, Output

LOG_GUE = Output("log_gue", "log G at the truth")
OMEGA = Output("omega", "last learning rate")
AT_FLOOR = Output("at_floor", "share of the rates at the low end of the grid")
AT_CAP = Output("at_cap", "share of the rates at the high end of the grid")

GUE_PATHS = {
    OMEGA: Output("omega_path", "learning rate", (STEP,), is_path=True),
    LOG_GUE: Output("log_gue_path", "log G at the truth", (STEP,), is_path=True),
}
"""For the learning rate and the log of the GUe-value, the output that holds its value at each stored sample size."""
