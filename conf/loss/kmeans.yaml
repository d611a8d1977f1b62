# The squared distance to the nearest centroid, which estimates the centroids of k-means
_target_: gue_sim.losses.KMeans
k: 3
restarts: 10
start: null  # the estimate of theta before any data are seen
focus: -1  # the coordinate of theta that the results lower, upper, width and estimate describe; -1 is the last
