# @package _global_
# The GUe and the empirical Bernstein sequence, for the mean of ten Beta(5, 2) observations
defaults:
  - /levels: paper
  - override /distribution: beta

title: Bounded mean (Section 5.1)
aim: How near nominal are calibrated GUe sets on a small sample, beside a proved confidence sequence?
loss: {start: 0.5}
calibrator: {grid: [0.1, 100, 1000]}
n: 10
procedures:
  empirical_bernstein: {kind: empirical_bernstein}
