# @package _global_
# The safe_bayes and bootstrap calibrators, compared on the Savage loss
defaults:
  - override /distribution: logistic
  - override /loss: savage

title: SafeBayes against Algorithm 1 (Remark 3)
aim: Does coverage decay with n when SafeBayes picks the rates?
distribution: {intercept: -1}
n: [3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 16, 20]
alpha: 0.1
paths: {replications: 100}
procedures:
  online: null
  offline: null
  safe_bayes: {kind: online, calibrator: {name: safe_bayes}}
  bootstrap: {kind: online, calibrator: {name: bootstrap, grid: [0.002, 2, 1000]}}
figures:
  names: {procedure: {safe_bayes: GUe (SafeBayes), bootstrap: GUe (Algorithm 1)}}
  coverage_by_n: {plot: coverage_by_n}
