# Worker processes on this machine, started and stopped by the run
_target_: gue_sim.clusters.local.Local
workers: null  # single-threaded worker processes; null is one for each usable core
