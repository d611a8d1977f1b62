"""One sample that arrives a few rows at a time, beside the batched path that studies take."""
