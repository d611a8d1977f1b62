"""The kinds of figure. Each takes a Dataset and its options, and returns a matplotlib Figure.

Matplotlib is imported only when one is drawn, so that options can be checked before a run at no cost.
"""
