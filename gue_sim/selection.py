"""The selections. Selection itself keeps everything."""

from gue_sim.engine.selection import FileDrawer, Selection, TukeyFences

__all__ = ["FileDrawer", "Selection", "TukeyFences"]
