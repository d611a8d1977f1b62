"""The losses. Each comes with code for its estimates, its confidence sets and its bootstrap statistics.

Throughout, theta is the parameter, z holds the observations, and t_k is the estimate from the first k of them. A
"weighted sum" is sum_i w_i l(theta; z_i), and a GUe confidence set is where such a sum lies below a cutoff. The
arguments named `level` hold that cutoff, and not alpha. The package `engine` explains the letters in array shapes.
"""
