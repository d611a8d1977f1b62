# @package _global_
# Coverage for a quantile that lies at the edge of the parameter space
defaults:
  - /levels: paper
  - override /loss: quantile

title: A parameter on the boundary (Example 8)
aim: Which sets cover a minimiser that sits on its bound?
distribution: {loc: -3, scale: 3}
loss: {q: 0.84, lower: 0, start: 0}
n: 100
procedures:
  online: {calibrator: {grid: [0.001, 1, 1000]}}
  offline: {calibrator: {grid: [0.1, 10, 100]}}
  bootstrap: {kind: bootstrap}
  bootstrap_open: {kind: bootstrap, closed: false}
