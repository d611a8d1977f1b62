# @package _global_
# The GUe, the bootstrap and Catoni's sequence, for the mean of Student's t with 3 degrees of freedom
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
