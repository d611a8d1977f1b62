# Worker processes on this machine, started and stopped by the run
_target_: gue_sim.clusters.local.Local
workers: null  # the number of single-threaded worker processes; null starts one for each usable core
