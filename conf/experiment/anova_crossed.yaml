# @package _global_
# Coverage for the mean of a 10 by 10 table whose entries share row and column effects
defaults:
  - /levels: paper
  - override /distribution: anova_crossed

title: Crossed random effects (Example 9)
aim: Do GUe sets cover the mean when the observations are dependent?
calibrator: {grid: [0.03, 3, 100]}
n: 100
procedures:
  bootstrap: {kind: bootstrap}
