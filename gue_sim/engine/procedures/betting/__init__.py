"""Confidence sequences by betting: no learning rate, and a proof. docs/method.md gives it."""
