# @package _global_
# Coverage when only the samples with an extreme estimate are published
defaults:
  - /levels: paper
  - override /distribution: two_normals
  - override /loss: threshold
  - override /selection: file_drawer

title: The file drawer (Example 5)
aim: Which sets still cover the best threshold when only samples with an estimate of -10 or less are seen?
loss: {estimator: class_means, start: 0}
selection: {at_most: -10}
calibrator: {grid: [0, 0.8, 100]}
n: 100
procedures:
  z_interval: {kind: z_interval}
