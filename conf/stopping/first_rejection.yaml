# Stop each procedure once its own p-value or set rejects the null
_target_: gue_sim.stopping.FirstRejection
