# Keep only the samples whose estimate lies between at_least and at_most
_target_: gue_sim.selection.FileDrawer
at_least: null
at_most: 0.0
attempts: 100000  # a replication fails if none of this many samples is kept
