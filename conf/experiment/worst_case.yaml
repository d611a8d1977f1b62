# @package _global_
# The least time-uniform coverage of three calibrators for a skewed mean, with betting as a control
title: Where the calibrators fail for a mean
aim: How low does the share of runs fall in which every 95% set up to n = 300 holds the mean?
question: worst
measure: always_coverage
budget: 10000
alpha: 0.05
n: 300  # A miss at any smaller n counts too, so no smaller n can be worse.
procedures:
  online: null
  offline: null
  bootstrap: {kind: online, calibrator: bootstrap}
  central: {kind: online, calibrator: central}
  guarded: {kind: online, calibrator: guarded}
variants:  # In the first two, the standard deviation runs from 0.1 times the mean to about 7 times.
  lognormal:
    - distribution=lognormal
    - search.distribution.sigma=[0.1,2]
  gamma:
    - distribution=scipy
    - distribution.name=gamma
    - search.distribution.a=[0.02,100]
  beta:
    - distribution=beta
    - search.distribution.a=[0.02,100]
    - search.distribution.b=[0.02,100]
    - "procedures={betting: {kind: betting}, bootstrap: null, central: null, guarded: null}"
