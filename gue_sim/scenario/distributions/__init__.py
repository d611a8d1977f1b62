"""Distributions, each with what a loss needs to find its true minimiser."""
