"""The Python front door: what `gue_sim.run`, `online` and the other public functions do."""
