# @package _global_
# Whether the bootstrap calibrator's learning rates meet the unit-dominance condition
defaults:
  - override /distribution: exponential
  - override /loss: absolute

title: The unit-dominance condition (Example 3)
aim: Is each factor of the online GUe at most 1 in expectation, given the past?
loss: {start: 0.6931471805599453}
calibrator: {grid: [0, 10, 1000]}
n: 100
alpha: 0.05
replications: 100
dominance: 10000
procedures:
  offline: null
figures:
  dominance: {plot: dominance}
