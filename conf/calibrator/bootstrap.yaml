# Algorithm 1: the rate whose bootstrap coverage is nearest the nominal level
_target_: gue_sim.calibrators.Bootstrap
draws: 100
grid: [0, 1, 101]  # low, high, count. The high end matters: see docs/method.md
timing: inclusive  # or predictable
dense: 100  # online, calibrate on each prefix up to this size,
growth: 0.25  # and then whenever the sample has grown by this share
factor: 1.0
