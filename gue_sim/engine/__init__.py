"""The statistics: losses, calibrators, GUe-values, confidence sets and baselines, for many replications at once.

A tuple after a name, as in "z (R, n, d)", is the shape of that array. R counts replications (one sample each), A levels
(values of alpha), n observations, d their columns, p the coordinates of theta, and B bootstrap resamples. Observations
and parameters keep their last axis even if it has length 1.

Throughout, z holds the observations, theta is the parameter, and G(theta) is the GUe-value: the evidence against theta.
`keys` identifies each replication's stream of random numbers. If theta is a vector, the focus coordinate is the one
that the reported intervals describe. docs/reference.md has a glossary.

No result depends on which other replications or levels share its batch, down to the last bit.
"""
