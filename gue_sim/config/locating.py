"""Imports the class or the function that a config names with `_target_`."""

import os
import pkgutil
import sys
from pathlib import Path
from typing import Any

from gue_sim.compat.targets import current_target
from gue_sim.errors import BadInput


def make_importable(config_folders: list[str]) -> None:
    """Let Python find the user's modules, which may lie in a config folder, beside it, or in the current folder."""
    folders = [Path(folder).resolve() for folder in config_folders]
    for folder in map(str, [*folders, *(folder.parent for folder in folders), os.getcwd()]):
        if folder not in sys.path:
            sys.path.append(folder)


def locate(target: Any) -> Any:
    """Return the object that a dotted name stands for."""
    name = current_target(str(target))
    try:
        try:
            return pkgutil.resolve_name(name)
        except AttributeError:
            _raise_hidden_import_error(name)
            raise
    except Exception as error:
        raise BadInput(
            f"_target_ {target} cannot be imported: {type(error).__name__}: {error}. "
            "Its file must be in the current folder or the one given by --config-dir."
        ) from None


def _raise_hidden_import_error(name: str) -> None:
    """`resolve_name` takes a submodule that fails to import for a missing attribute. Import it again, to see why."""
    parent, _, _ = name.rpartition(".")
    try:
        pkgutil.resolve_name(f"{parent}:")
    except ModuleNotFoundError as error:
        if not f"{parent}.".startswith(f"{error.name}."):
            raise
