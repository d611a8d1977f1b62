"""Confidence sequences by betting. They need no learning rate, and docs/method.md proves their coverage.

A gambler bets against each theta, in a game that is fair or unfavourable if theta is the truth. The gambler's wealth is
the e-value G. In array shapes, R counts replications, A levels of alpha, n observations, d their columns, and p the
coordinates of theta.
"""
