# @package _global_
# Six confidence sequences for a mean, on normal, skewed, bounded and discrete data
title: A mean that is watched after every observation
aim: Which sets hold the mean at every n up to 300, and what does that cost in width?
alpha: 0.05
n: 300
paths: {replications: 0}
design:  # each grid ends at about 4 / variance; only the procedure algorithm_1 uses it
  - {label: normal, distribution: normal, calibrator.grid: [0, 4, 101]}
  - {label: lognormal (1.5), distribution: lognormal, distribution.sigma: 1.5, calibrator.grid: [0, 0.05, 101]}
  - {label: 'beta (5, 2)', distribution: beta, distribution.a: 5, distribution.b: 2, calibrator.grid: [0, 160, 101]}
  - {label: 'beta (0.2, 5)', distribution: beta, distribution.a: 0.2, distribution.b: 5, calibrator.grid: [0, 670, 101]}
  - {label: Bernoulli (0.1), distribution: scipy, distribution.name: bernoulli, distribution.p: 0.1,
     calibrator.grid: [0, 45, 101]}
procedures:
  online: null
  offline: null
  betting: {kind: betting}
  guarded: {kind: online, calibrator: guarded}
  central: {kind: online, calibrator: central}
  algorithm_1: {kind: online}
  empirical_bernstein: {kind: empirical_bernstein}
  asymptotic: {kind: asymptotic}
figures:
  time_uniform: {plot: measure, measure: always_coverage, x: procedure}
  width: {plot: measure, measure: median_width, x: procedure}
