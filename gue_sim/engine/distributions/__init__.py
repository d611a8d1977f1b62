"""The distributions that a study can draw from. Each also provides what a loss needs to find its true minimiser."""
