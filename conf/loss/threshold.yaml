# The misclassification loss, which estimates the threshold that best separates two classes
_target_: gue_sim.losses.Threshold
estimator: erm  # erm takes the threshold with the fewest errors; class_means takes the midpoint of the class means
start: null  # the estimate of theta before any data are seen
lower: null
upper: null
