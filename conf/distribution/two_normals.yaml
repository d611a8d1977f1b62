# A labelled mixture of two normals
_target_: gue_sim.distributions.TwoNormals
means: [5.0, 10.0]  # of class 0 and class 1
scale: 100.0
weight: 0.5  # of class 1
