"""Fits of one sample whose observations arrive a few at a time.

Estimates and learning rates come from the same code as in a study. This package keeps their states between updates.
"""
