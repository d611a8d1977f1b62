"""The `infer` command: sets for the columns of a file."""
