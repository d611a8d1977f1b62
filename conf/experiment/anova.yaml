# @package _global_
# Coverage for the mean of ten independent observations, each a sum of exponential effects
defaults:
  - /levels: paper
  - override /distribution: anova

title: Random effects, drawn independently (Example 9)
aim: Do GUe sets cover the mean of ten skewed observations where the bootstrap does not?
calibrator: {grid: [0.03, 3, 100]}
n: 10
procedures:
  bootstrap: {kind: bootstrap}
figures:
  intervals: {plot: intervals, sel: {alpha: 0.1}}
