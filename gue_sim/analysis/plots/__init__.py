"""The kinds of figure. Each is a function that takes a Dataset and options, and returns a matplotlib Figure.

Matplotlib is imported only when a figure is drawn, so that a run can check its figures' options without loading it.
"""
