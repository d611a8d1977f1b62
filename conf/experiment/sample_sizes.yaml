# @package _global_
# The n at which betting, the guarded GUe and the sign test reach 80% power for a shifted median
defaults:
  - override /loss: absolute

title: The price of being free to look at any time
aim: How many observations do betting and the guarded GUe need for 80% power, beside a sign test at a fixed n?
question: solve
target: 0.8
search: {n: [5, 3000]}
budget: 10000
alpha: 0.05
test: {point: 0}
procedures:
  online: null
  offline: null
variants:
  one_look:  # the null is rejected at n
    - measure=power
    - procedures.sign_test._target_=gue_sim.engine.sign_test.median_interval
  every_look:  # the null is rejected at some sample size up to n
    - measure=anytime_power
    - procedures.betting.kind=betting
    - "procedures.guarded={kind: online, calibrator: guarded}"

hydra:
  sweeper:
    params:  # the true median of normal data, in standard deviations
      distribution.loc: 0.2,0.5,0.8
