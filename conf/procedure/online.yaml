# The online GUe, which gives a confidence set after every observation
_target_: gue_sim.procedures.Online
peek: false  # true scores each observation against an estimate that includes it, which is invalid
