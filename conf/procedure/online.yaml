# The online GUe, which gives a confidence set after every observation
_target_: gue_sim.procedures.Online
peek: false  # true scores each observation against an estimate that includes it, which is invalid
refit_growth: 0.0  # 0.1 refits the estimate and the learning rate only when the sample has grown by 10%, to save time
