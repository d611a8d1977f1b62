# @package _global_
# A study made wholly of the parts in own_parts.py
defaults:
  - override /loss: huber
  - override /distribution: contaminated
  - override /stopping: precise_enough
  - override /calibrator: inverse_variance

title: Huber's location on contaminated data
replications: 200
procedures:
  trimmed: {_target_: own_parts.trimmed_interval, cut: 0.2}
