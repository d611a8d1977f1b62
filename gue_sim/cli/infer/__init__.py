"""The `infer` command, which computes confidence sets for columns of the user's data file."""
