# A constant learning rate, omega
_target_: gue_sim.calibrators.Fixed
omega: 0.5
factor: 1.0
