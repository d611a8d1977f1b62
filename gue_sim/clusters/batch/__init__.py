"""Workers in the jobs of a batch system: their settings, their scripts, and the commands that submit them."""
