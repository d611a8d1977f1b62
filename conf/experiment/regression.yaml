# @package _global_
# Coverage for a least-squares slope under a wrong model, at a fixed n and under optional stopping
defaults:
  - override /distribution: linear
  - override /loss: least_squares

title: A slope under a wrong model and optional stopping
aim: Which sets hold the least-squares slope when the mean is curved, the errors uneven, and sampling may stop at will?
alpha: 0.05
n: 200
test: {lower: 1, upper: 1}  # the null is the true slope, so a set rejects exactly when it misses the slope
paths: {replications: 0}
design:
  - {label: right model}
  - {label: uneven errors, distribution.heteroskedasticity: 1}
  - {label: curved mean and uneven errors, distribution.quadratic: 0.5, distribution.heteroskedasticity: 1}
procedures:
  online: null
  offline: null
  guarded: {kind: online, calibrator: guarded}
  central: {kind: online, calibrator: central}
  algorithm_1: {kind: online, calibrator: {name: bootstrap, grid: [0, 4, 101], dense: 30}}
  sandwich:
    _target_: gue_sim.procedures.Monitored
    procedure: sandwich
    looks: [20, 40, 60, 80, 100, 120, 140, 160, 180, 200]
figures:
  ever_missed: {plot: measure, measure: anytime_power, x: procedure}
  width: {plot: measure, measure: median_width, x: procedure}
