# @package _global_
# Whether sets from Millikan's 23 oil drops contain the true charge of the electron
defaults:
  - override /distribution: observed

title: Millikan's oil drops (Section 6.1)
aim: At which levels do the sets from Millikan's selected drops hold the true charge?
distribution:
  url: https://raw.githubusercontent.com/neil-dey/universal-inference/fc1176a738e6e23f703105ee4eb027d6dd012350/final_code/millikan.xlsx
  sha256: a8c504b2afffe90c26e6246cca0e1856c401772451d8f1d04106ffd77d520320
  column: e zC
  rows: 23
  truth: 160.2176634
loss: {start: 159}
calibrator: {grid: [0, 5, 100]}
n: 23
alpha: [0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.065, 0.08, 0.1, 0.125, 0.15, 0.175, 0.2, 0.22, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5]
procedures:
  t_interval: {kind: t_interval}
