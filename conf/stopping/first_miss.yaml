# Stop once the procedure's own set excludes the truth
_target_: gue_sim.stopping.FirstMiss
