# Any distribution in scipy.stats, as in distribution.name=gamma +distribution.a=2
_target_: gue_sim.distributions.Scipy
name: norm
