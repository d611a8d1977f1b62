# @package _global_
# Coverage when the observations outside Tukey's fences are dropped
defaults:
  - /levels: paper
  - override /selection: tukey_fences

title: Cherry picking (Example 6)
aim: Which sets still cover the mean after outliers are removed without cause?
loss: {start: 1}
calibrator: {grid: [0, 10, 100]}
n: 30
procedures:
  t_interval: {kind: t_interval}
figures:
  names: {selection_fences: {population: fences from the population, sample: fences from the sample}}

hydra:
  sweeper:
    params:
      distribution: triangular,beta
      selection.fences: population,sample
