# @package _global_
# How fast the evidence against a false value grows with n, and how fast the confidence set shrinks
defaults:
  - override /calibrator: fixed

title: Growth of the e-value and decay of the width (Theorems on power)
aim: Does log G / n tend to the rate times the excess risk, and does the width shrink like sqrt(log(n) / n)?
calibrator: {omega: 0.25}
test: {point: 1}  # the expected loss at this false value exceeds its minimum by 1
n: [100, 1000, 10000, 100000]
alpha: 0.05
procedures:
  offline: null
figures:
  growth:
    plot: trajectories
    variable: log_gue_null_path
    per_step: true
    log_x: true
    theory: {label: the rate times an excess risk of 1, scale: "${oc.select:calibrator.omega,null}", power: 0, log_power: 0}
  width:
    plot: trajectories
    variable: width_path
    log_x: true
    log_y: true
    theory: {label: sqrt(log(n) / n), scale: null, power: -0.5, log_power: 0.5}
