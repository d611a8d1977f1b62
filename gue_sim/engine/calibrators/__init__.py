"""Calibrators: rules that choose learning rates."""
