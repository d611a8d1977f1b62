# @package _global_
# e-BH and a merged e-value, on the offline GUe-values of 48 quantile regressions (arXiv:2412.01008)
title: Testing 48 quantile slopes at once
aim: Does e-BH on GUe-values hold its false discovery rate, and how often does the merged e-value miss a real slope?
generator: {_target_: gue_sim.engine.quantile_slopes.sample}
truth: {_target_: gue_sim.engine.quantile_slopes.true_slopes}
design:
  shape: [triangle, trapezoid]
  D: [0, 0.303, 0.505, 0.75, 1]  # every slope is 0 at D = 0, and they grow in proportion to D
n: 50
alpha: 0.1
test: {point: 0}
replications: 150
procedures:
  e_bh: {_target_: gue_sim.engine.quantile_slopes.slope_tests}
figures:
  type_two_error: {plot: measure, measure: mean_type_two_error, x: D, hue: shape}
  power: {plot: measure, measure: power, x: D, hue: shape}
  mean_log_e_value: null
