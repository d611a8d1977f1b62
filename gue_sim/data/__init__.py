"""Reads users' data files and design files, and downloads the public data sets that the experiments use."""
