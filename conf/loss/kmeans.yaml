# The centroids of k-means
_target_: gue_sim.losses.KMeans
k: 3
restarts: 10
start: null  # the estimate before any data
focus: -1  # the coordinate that lower, upper, width and estimate describe
