"""Functions compiled by numba for the slowest steps of the built-in losses. Each is tested equal to the numpy engine.

A kernel takes and returns plain arrays, and the `Compiled...` classes in `engine/losses` call it. No kernel uses
fastmath, so results do not depend on the processor's vector width.

Several argument names recur. `lower` and `upper` are the bounds on theta. `below` and `above` are the slopes of a
piecewise-linear loss for a negative and a positive residual. `keys` (R,) are the samples' random streams, and `draws`
is the number B of resamples. `done` is the number of leading rows whose running estimates are already known. The excess
loss D is defined in `losses/resampler.py`.

In the kernels for confidence sets, `level` is not alpha. It is the cutoff that a weighted sum of losses must stay below
for theta to be in the set.
"""
