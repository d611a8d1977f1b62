"""Losses, with their estimates and the sets that their weighted sums cut out."""
