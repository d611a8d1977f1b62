"""Procedures: the GUe, the baselines, and users' own."""
