"""Refuses, or warns of, those of Hydra's own settings that would have no effect.

gue_sim asks Hydra only to compose configs, so no launcher, sweeper, callback, log or output folder of Hydra's is used.
"""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.utils import JobRuntime
from hydra.types import RunMode
from omegaconf import OmegaConf

from gue_sim.errors import BadInput

WAYS_OUT = {
    "launcher": "A study is one Dask graph: use cluster=slurm (or pbs, sge) for batch jobs, or cluster.workers=N here.",
    "sweeper": "A sweep is always the whole grid: list its values after -m, or under hydra.sweeper.params.",
    "run": "Results go to out=DIR.",
    "sweep": "A sweep is one store, which goes to out=DIR.",
    "output": "Results go to out=DIR.",
    "output_subdir": "The config is kept in the store, which goes to out=DIR.",
    "job.name": "Use name=NAME.",
    "job.chdir": "A run stays in the current folder, and results go to out=DIR.",
    "job.env_set": "Set variables in the shell, or for batch jobs in cluster.prologue.",
    "job.env_copy": "Set variables in the shell, or for batch jobs in cluster.prologue.",
    "callbacks": "Call gue_sim.run from a script that does the rest.",
}
HARMLESS = ("run", "sweep", "output", "output_subdir", "job.name", "verbose", "job_logging", "hydra_logging")
"""These concern only Hydra's own files and messages, so they get a warning. The others are refused."""
USED = ("sweeper.params", "searchpath", "help", "hydra_help")
FILLED_IN = ("runtime", "overrides", "job.override_dirname", "job.config_name")
SATISFIED = {"job.chdir": False, "output_subdir": None, "mode": RunMode.MULTIRUN}
"""These values ask for what gue_sim does anyway, as does switching Hydra's logging off."""
LOGGING = ("job_logging", "hydra_logging")
DEFAULT_OPTIONS = {"launcher": "basic", "sweeper": "basic", **dict.fromkeys(LOGGING, "default")}


def objections(hydra: dict[str, Any]) -> Iterator[str]:
    """Yield a warning for each harmless setting in a config's `hydra` node that has no effect. Refuse any other."""
    choices = {group: hydra["runtime"]["choices"].get(f"hydra/{group}") for group in DEFAULT_OPTIONS}
    switched_off = [group for group in LOGGING if choices[group] in ("disabled", "none")]
    for group, option in choices.items():
        if option != DEFAULT_OPTIONS[group] and group not in switched_off:
            yield _warning(f"hydra/{group}={option}", group)
            switched_off.append(group)
    defaults = _defaults() | {"job.name": JobRuntime().get("name")}
    satisfied = SATISFIED | ({} if hydra["sweeper"].get("params") else {"mode": hydra["mode"]})
    for key, value in _leaves(hydra):
        accepted = [values[key] for values in (defaults, satisfied) if key in values]
        if value not in accepted and not any(_is_under(key, node) for node in (*USED, *FILLED_IN, *switched_off)):
            yield _warning(f"hydra.{key}={getattr(value, 'name', value)}", key)


def check_error(error: Exception) -> None:
    """Raises BadInput if Hydra failed on one of these settings, as on a launcher whose plugin is not installed."""
    if found := re.search(r"hydra[/.](launcher|sweeper(?!\.params)|callbacks)[\w./]*", str(error)):
        raise _refusal(re.sub(r"^(hydra/\w+)/", r"\1=", found[0]), found[1]) from None
    if type(error) is KeyError:  # Hydra's only bare one, from os.environ
        raise _refusal(f"hydra.job.env_copy=[{error}]", "job.env_copy") from None


def _warning(setting: str, key: str) -> str:
    if not any(_is_under(key, node) for node in HARMLESS):
        raise _refusal(setting, key)
    return f"Warning: {_refusal(setting, key)}"


def _refusal(setting: str, key: str) -> BadInput:
    way_out = next((text for node, text in WAYS_OUT.items() if _is_under(key, node)), "Leave it out.")
    return BadInput(f"{setting} would have no effect, as gue_sim uses Hydra only to compose configs. {way_out}")


def _is_under(key: str, node: str) -> bool:
    return f"{key}.".startswith(f"{node}.")


def _leaves(node: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in node.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


@cache
def _defaults() -> dict[str, Any]:
    """Hydra's own values by dotted key. Reading its files one by one is far quicker than composing them."""
    repository = ConfigLoaderImpl(create_config_search_path(None)).repository

    def read(name: str) -> Any:
        file: Any = repository.load_config(f"hydra/{name}")
        return OmegaConf.to_container(file.config)

    groups = {group: read(f"{group}/{option}") for group, option in DEFAULT_OPTIONS.items()}
    return dict(_leaves(read("config") | read("output/default") | groups))
