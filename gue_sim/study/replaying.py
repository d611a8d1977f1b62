"""Tells the user how to replay a replication."""

import shlex
from itertools import pairwise

from gue_sim.console import shell_join
from gue_sim.core.manifest import DROP_COMMAND, CellIndex, Manifest, describes_user_code, text


def how_to_replay(manifest: Manifest, index: CellIndex, out: str, replication: int) -> str:
    """Return a command, or a sentence about the call in Python if no command can find the user's code."""
    which = {**manifest.name(index), "replication": replication}
    if manifest.question:
        return f"To see it, add this argument to the same call, or to gue_sim.run with the same words: replay={which!r}"
    own = [part for part in manifest.cells[index].settings.values() if describes_user_code(part)]
    if any(part.get("_target_", "") is None for part in own):
        return f"To see it, add this argument to the same call in Python: replay={which!r}"
    words = [out, *(f"{dim}={text(label)}" for dim, label in which.items())]
    if own:
        last_run = next(command for command in reversed(manifest.commands) if not command.startswith(DROP_COMMAND))
        typed = shlex.split(last_run) if last_run.startswith("python") else []
        folders = [folder for flag, folder in pairwise(typed) if flag == "--config-dir"] or ["."]
        words += [word for folder in folders for word in ("--config-dir", folder)]
    return f"python -m gue_sim replay {shell_join(words)}"
