"""The work on one block of replications: generate, infer, stop and score."""
