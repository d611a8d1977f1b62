# @package _global_
# The GUe's joint sets and the bootstrap ellipse, for the centres of three clusters of unequal size
defaults:
  - /levels: paper
  - override /distribution: clusters
  - override /loss: kmeans

title: K-means with a rare cluster (Example 1)
aim: Do joint GUe sets cover all three centroids where the bootstrap misses the rarest one?
n: [10, 100]
paths: {replications: 250}
procedures:
  online: {calibrator: {name: fixed, omega: 7}}
  offline: {calibrator: {name: fixed, omega: 30}}
  online_random: {kind: online, calibrator: {name: uniform, high: 14}}
  offline_random: {kind: offline, calibrator: {name: uniform, high: 60}}
  bootstrap: {kind: bootstrap, draws: 100, coordinates: [4, 5]}  # the centre of the smallest cluster
figures:
  names: {procedure: {bootstrap: "bootstrap, rarest centre only"}}
