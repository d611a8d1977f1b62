# @package _global_
# The learning rates and the power that the bootstrap calibrator gives in a test of the median
defaults:
  - override /distribution: exponential
  - override /loss: absolute

title: Learning rates and power for the median (Example 3)
aim: How large are the calibrated rates, how soon is a false median rejected, and how often the true one?
loss: {start: 0.6931471805599453}
test: {point: 0.6931471805599453}
calibrator: {grid: [0, 10, 1000]}
n: [2, 5, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100]
alpha: 0.05
procedures:
  offline: null
figures:
  names:
    distribution_loc:
      0: true median log 2
      0.3068528194400547: true median 1
      0.8068528194400547: true median 1.5
      1.3068528194400546: true median 2
  type_two_error: {plot: power, type_two: true, hue: distribution_loc}

hydra:
  sweeper:
    params:  # the medians are log 2, 1, 1.5 and 2
      distribution.loc: 0,0.3068528194400547,0.8068528194400547,1.3068528194400546
