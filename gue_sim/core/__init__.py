"""The contracts between the harness and the statistics, the random streams, and small shared helpers."""
