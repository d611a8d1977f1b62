"""The user's own code: finding and importing it."""

import os
import sys
from pathlib import Path
from typing import Any

from hydra._internal.utils import _locate

from gue_sim.errors import BadInput

_MOVED = "gue_sim.study.clusters.", "gue_sim.clusters."
"""Users' copies of the cluster configs may name the first."""


def make_importable(config_folders: list[str]) -> None:
    """User modules may lie in a config folder, beside it, or in the current folder."""
    folders = [Path(folder).resolve() for folder in config_folders]
    for folder in map(str, [*folders, *(folder.parent for folder in folders), os.getcwd()]):
        if folder not in sys.path:
            sys.path.append(folder)


def locate(target: Any) -> Any:
    try:
        return _locate(str(target).replace(*_MOVED))
    except Exception as error:
        cause = error.__cause__ or error
        raise BadInput(
            f"_target_ {target} cannot be imported: {type(cause).__name__}: {cause}. "
            "Its file must be in the current folder or the one given by --config-dir."
        ) from None
