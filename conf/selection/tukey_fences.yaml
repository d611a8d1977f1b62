# Drop the observations outside Tukey's fences
_target_: gue_sim.selection.TukeyFences
k: 1.0
fences: population  # population takes the fences from the distribution's quartiles; sample takes them from the sample's
