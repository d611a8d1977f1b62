# Keep only the samples whose estimate is within limits
_target_: gue_sim.selection.FileDrawer
at_least: null
at_most: 0.0
attempts: 100000  # for one replication, before it fails
