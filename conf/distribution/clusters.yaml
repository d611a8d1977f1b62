# A mixture of spherical normal clusters
_target_: gue_sim.distributions.Clusters
means: [[1.0, 0.0], [-0.5, 0.8660254037844386], [-0.5, -0.8660254037844386]]
weights: [0.96, 0.03, 0.01]
scale: 0.1
