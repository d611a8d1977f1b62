# The predictable plug-in empirical Bernstein confidence sequence (PrPl-EB), for a bounded mean
_target_: gue_sim.procedures.EmpiricalBernstein
bounds: null  # the data's known bounds, as [low, high]; null uses the distribution's support
