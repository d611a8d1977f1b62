# @package _global_
# Coverage when data are collected until the z interval excludes 0
defaults:
  - /levels: paper
  - override /distribution: two_normals
  - override /loss: threshold
  - override /stopping: reject

title: Optional stopping (Example 4)
aim: Which sets still cover the best threshold when sampling stops as soon as the result is significant?
loss: {estimator: class_means, start: 0}
stopping: {least: 4}
n: 10000
paths: {replications: 250}
procedures:
  online: {calibrator: {grid: [0, 1, 1000]}}
  offline: {calibrator: {grid: [0.001, 10, 10000]}}
  z_interval: {kind: z_interval}
