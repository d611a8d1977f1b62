"""The user's own code: importing it, and sending it to workers."""

import os
import pickle
import sys
from pathlib import Path
from typing import Any

import cloudpickle
from hydra._internal.utils import _locate

from gue_sim.errors import BadInput
from gue_sim.scenario.distributions.scipy_object import keep_normal_parameters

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


def pack(item: Any, modules: frozenset[str]) -> bytes:
    """Pickles the user's modules by value, so that workers need no copy of the files."""
    if "scipy.stats" in sys.modules:
        keep_normal_parameters()
    added = [sys.modules[name] for name in modules - cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(item)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise BadInput(f"Your code cannot be sent to workers: {error}. Create such objects inside it.") from None
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
