# @package _global_
# Coverage for a support vector machine under a stopping rule, with fixed and random learning rates
defaults:
  - /levels: paper
  - override /distribution: logistic
  - override /loss: hinge
  - override /stopping: sum_of_squares

title: Support vector machine (Example 2)
aim: Does the online GUe cover the best linear classifier when the data decide when to stop, even with random rates?
loss: {start: [0, 0]}
n: 100
procedures:
  online: null
  offline: null
  fixed: {kind: online, calibrator: {name: fixed, omega: 0.45}}
  random: {kind: online, calibrator: {name: uniform, low: 0, high: 0.8}}
