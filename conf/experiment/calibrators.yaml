# @package _global_
# A sweep of three calibrators, three stopping rules and four distributions
title: Calibrators under stopping rules
aim: Which calibrators keep their coverage on skewed and heavy-tailed data, whenever sampling stops?
stopping: {null_value: null}  # the rule `reject` stops when the classical interval excludes the true value
n: [20, 50, 100]
paths: {replications: 250}
procedures:
  offline: null
figures:
  names:
    stopping: {fixed: fixed n}
    calibrator: {fixed: fixed rate, bootstrap: Algorithm 1}
  heat_map: {plot: heat_map, sel: {alpha: 0.05}}
  nested_loop: {plot: nested_loop, sel: {alpha: 0.05}}

hydra:
  sweeper:
    params:
      distribution: normal,exponential,student_t,lognormal
      stopping: fixed,reject,first_miss
      calibrator: fixed,bootstrap,central
