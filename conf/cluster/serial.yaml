# Run everything in this process, without Dask; useful with a debugger
_target_: gue_sim.clusters.serial.Serial
