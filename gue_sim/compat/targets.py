"""The `_target_` paths of earlier releases, which users' copies of our config files may still name."""


def current_target(target: str) -> str:
    """Return the dotted name under which a class is found today."""
    return target.replace("gue_sim.study.clusters.", "gue_sim.clusters.")
