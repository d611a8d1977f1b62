"""The statistics: losses, calibrators, GUe-values, sets and baselines, for many replications at once.

Shapes are named by these letters, and observations and parameters always keep their last axis:

    R replications   A levels   n observations   d columns   p coordinates of theta   B bootstrap draws

No result depends on which other replications or levels share its batch, down to the last bit.
"""
