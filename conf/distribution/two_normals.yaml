# Two classes with normal values; each observation is a value and its class label
_target_: gue_sim.distributions.TwoNormals
means: [5.0, 10.0]  # the means of class 0 and class 1
scale: 100.0
weight: 0.5  # the probability of class 1
