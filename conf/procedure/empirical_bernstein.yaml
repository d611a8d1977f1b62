# The PrPl-EB confidence sequence, for a bounded mean
_target_: gue_sim.procedures.EmpiricalBernstein
bounds: null  # low, high; null is the distribution's support
