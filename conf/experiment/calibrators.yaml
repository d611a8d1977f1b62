# @package _global_
# The showcase sweep: three calibrators under three stopping rules
title: Calibrators under stopping rules
aim: Which calibrators keep their coverage on skewed and heavy-tailed data, whenever sampling stops?
stopping: {null_value: null}  # `reject` tests the truth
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
