"""How data arise, and what a procedure makes of them: distributions, selection, stopping and the truth."""
