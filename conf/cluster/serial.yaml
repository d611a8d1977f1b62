# One block after another in this process, without Dask; for a debugger
_target_: gue_sim.clusters.serial.Serial
