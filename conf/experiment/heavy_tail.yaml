# @package _global_
# The mean of Student's t with 3 degrees of freedom, against the bootstrap and Catoni
defaults:
  - /levels: paper
  - override /distribution: student_t

title: Heavy tails (Example 7)
aim: Do GUe sets cover the mean where the strong central condition fails?
loss: {start: 1}
calibrator: {grid: [0.01, 1, 100]}
n: 10
procedures:
  bootstrap: {kind: bootstrap}
  catoni: {kind: catoni}
