"""Calibrators: the rules that choose the learning rate of the GUe.

In array shapes, R counts replications, A levels of alpha, n observations, d their columns, p the coordinates of theta,
and B bootstrap resamples.
"""
