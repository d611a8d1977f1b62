"""Summaries, tables, figures and the report. Everything here reads a store's Dataset and nothing else."""
