# @package _global_
# Coverage on Beta data of the offline learning rate that is exact for normal data, and of half that rate
defaults:
  - /levels: paper
  - override /distribution: beta
  - override /calibrator: closed_form

title: The closed-form rate (Section 5.1)
aim: Does the rate that is exact for normal data hold on ten skewed observations, and does halving it help?
loss: {start: 0.5}
n: 10
procedures:
  online: null
  offline: null
  closed_form: {kind: offline}
  halved: {kind: offline, calibrator: {factor: 0.5}}
