"""All that we ask of Hydra and OmegaConf: the grammar of overrides, config groups, composition and interpolation.

It uses the config loader directly, which leaves Hydra's global state to any application that calls gue_sim.
"""

import copy
import re
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Transformer
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from gue_sim.config import CONF, hydra_settings
from gue_sim.config.nodes import Node, Override
from gue_sim.config.options import Options
from gue_sim.core.labels import tidied
from gue_sim.core.limits import CELLS
from gue_sim.errors import BadInput

T = TypeVar("T")

HYDRA_ERRORS = (HydraException, OmegaConfBaseException, YAMLError, ValueError, OSError)

_NAME_SETTINGS = ("out", "path", "column", "sheet", "title", "aim", "design", "folder")
"""Settings whose value is taken as it was typed when Hydra's grammar cannot read it."""
_WINDOWS_PATH = re.compile(r"[A-Za-z]:[\\/]|\.{0,2}\\")
"""The start of a Windows path: a drive, or a backslash after at most two dots."""
_NETWORK_PATH = re.compile(r"(?<=[=,\[])\\\\(?=[^\\,]+\\[^\\])")
"""The two backslashes that open a Windows network path, unless the user has doubled all of its backslashes."""


def first_line(error: Exception) -> str:
    return " ".join(str(error).split()) if isinstance(error, YAMLError) else str(error).strip().partition("\n")[0]


def _with_windows_separators(value: Any) -> Any:
    """Double a backslash before `${` in a Windows path, where OmegaConf would take it to escape the interpolation."""
    if isinstance(value, str) and (sys.platform == "win32" or _WINDOWS_PATH.match(value)):
        return re.sub(r"(?<!\\)\\(?=\$\{)", r"\\\\", value)
    return value


class _UsersFirst(ConfigRepository):
    """A user's option wins over a built-in one of its name, so that a new built-in never takes its place."""

    def _find_object_source(self, config_path: str, object_type: Any) -> Any:
        own = (source for source in self.sources if source.provider == "command-line" and "/" in config_path)
        found = next((source for source in own if source.is_config(config_path)), None)
        return found or super()._find_object_source(config_path, object_type)


def _built_in_configs() -> tuple[Any, ...]:
    """Return all that Hydra can read without a folder of the user's: our files, and what programs have registered."""
    registered = {name: node for name, node in ConfigStore.instance().repo.items() if name != "hydra"}
    return repr(registered), *((path, path.read_bytes()) for path in sorted(Path(CONF).rglob("*.yaml")))


@lru_cache(maxsize=1)
def _answers_for(configs: tuple[Any, ...]) -> dict[tuple[Any, ...], Any]:
    """Return the cache of Hydra's answers. Later runs in this process share it while the configs stay the same."""
    return {}


class HydraOptions(Options):
    """The options in the built-in config folder and in the user's, and Hydra's parser and composer of overrides."""

    def __init__(self, folders: list[str]) -> None:
        search_path = create_config_search_path(f"file://{CONF}")
        for folder in folders:
            if not Path(folder).is_dir():
                raise BadInput(f"--config-dir {folder} is not a folder.")
            search_path.prepend("command-line", f"file://{Path(folder).resolve()}", SearchPathQuery("schema"))
        self.loader = ConfigLoaderImpl(search_path)
        self.loader.repository = _UsersFirst(search_path)
        self.folders = folders
        self._parser = OverridesParser.create(config_loader=self.loader)
        built_in = all(entry.provider in ("hydra", "main", "schema") for entry in search_path.get_path())
        self._answers = _answers_for(_built_in_configs()) if built_in else {}

    def _once(self, question: Callable[..., T], *arguments: str) -> T:
        key = question.__name__, *arguments
        if any("searchpath" in str(argument) for argument in arguments):  # brings in folders that nothing watches
            return question(*arguments)
        if key not in self._answers:
            self._answers[key] = question(*arguments)
        return copy.deepcopy(self._answers[key])

    def is_group(self, key: str) -> bool:
        """Whether a key is a config group.

        conf/procedure is not one, as it only describes the kinds of procedure. Nor is a folder of results called `out`.
        """
        group = key.partition("@")[0]
        return (
            "." not in key
            and group not in ("procedure", "out")
            and self._once(self.loader.repository.group_exists, group)
        )

    def names(self, group: str) -> list[str]:
        return self._once(self.loader.get_group_options, group.partition("@")[0])

    def parse(self, argument: str) -> Override:
        """Read one override by Hydra's grammar, extended so that a Windows path can be typed as it is."""
        override = self._parse(argument)
        if override.key.rpartition(".")[2] in ("out", "path", "design", "folder"):
            return replace(override, values=[_with_windows_separators(value) for value in override.values])
        return override

    def _parse(self, argument: str) -> Override:
        key, equals, value = argument.partition("=")
        if not equals and not key.startswith("~"):
            hint = f" Did you mean +experiment={key}?" if key in self.names("experiment") else ""
            raise BadInput(f"'{argument}' is not a command or a setting of the form key=value.{hint}")
        quoted = "'" in value or '"' in value  # outside quotes, Hydra reads two backslashes as one
        escaped = argument if quoted else _NETWORK_PATH.sub(lambda backslashes: backslashes[0] * 2, argument)
        try:
            parsed = self._parser.parse_overrides([escaped])[0]
        except HydraException as error:
            is_one_path = _WINDOWS_PATH.match(value) and "," not in value
            if is_one_path or key.lstrip("+").rpartition(".")[2] in _NAME_SETTINGS:
                return Override(key.lstrip("+"), [value], add=key.startswith("+"))
            raise BadInput(f"Cannot read '{argument}': {first_line(error)}. Quote the value: key='\"...\"'.") from None
        if key == "out" and isinstance(parsed._value, int | float):
            return Override(key, [value])  # a folder named 1e3 is not the number 1000.0
        key, add = parsed.get_key_element().lstrip("+~"), parsed.is_add() or parsed.is_force_add()
        if not parsed.is_sweep_override():
            return Override(key, [parsed.value()], add=add, delete=parsed.is_delete())
        if not parsed.is_discrete_sweep() or (isinstance(parsed._value, Glob) and not self.is_group(key)):
            raise BadInput(f"'{argument}' does not list its values. Use a,b,c or range(...), or glob(...) for a group.")
        values = list(islice(parsed.sweep_iterator(Transformer.identity), CELLS + 1))
        if not 0 < len(values) <= CELLS:
            raise BadInput(f"'{argument}' must give between 1 and {CELLS:,} values.")
        plain = [parsed._convert_value(value) for value in values]
        return Override(key, tidied(plain) if parsed.is_range_sweep() else plain, swept=True, add=add)

    def compose(self, overrides: list[str]) -> tuple[dict[str, Any], dict[str, str], list[str]]:
        """Return the config with its interpolations unresolved, each group's option, and the sweep that it declares."""
        config, choices, declared, warnings = self._once(self._compose, *overrides)
        for warning in warnings:
            print(warning, file=sys.stderr)
        return config, choices, declared

    def _compose(self, *overrides: str) -> tuple[dict[str, Any], dict[str, str], list[str], list[str]]:
        try:
            config: Any = OmegaConf.to_container(self.loader.load_configuration("config", [*overrides], RunMode.RUN))
        except (*HYDRA_ERRORS, KeyError) as error:
            hydra_settings.check_error(error)
            raise BadInput(f"The config cannot be composed: {first_line(error)}") from None
        hydra = config.pop("hydra")
        warnings = list(hydra_settings.objections(hydra))
        declared = [f"{key}={values}" for key, values in (hydra["sweeper"].get("params") or {}).items()]
        return config, hydra["runtime"]["choices"], declared, warnings

    def procedures_named(self, overrides: list[str]) -> set[str]:
        """Return the procedures that the files behind these overrides name, apart from config.yaml."""
        return self._once(self._procedures_named, *overrides)

    def _procedures_named(self, *overrides: str) -> set[str]:
        chosen = self.loader.compute_defaults_list("config", [*overrides], RunMode.RUN).defaults
        files = [self.loader.repository.load_config(str(d.config_path)) for d in chosen if not d.primary]
        nodes: list[Any] = [OmegaConf.to_container(file.config) for file in files if file]
        return {name for node in nodes for name in node.get("procedures") or ()}

    def _load(self, group: str, name: str) -> dict[str, Any]:
        return self._once(self._load_option, group, name)

    def _load_option(self, group: str, name: str) -> Any:
        """Read one option's file. Composing is far slower, so it is done only for a file with a defaults list."""
        try:
            loaded: Any = self.loader.repository.load_config(f"{group}/{name}")
        except HYDRA_ERRORS as error:
            raise BadInput(f"{group}/{name}.yaml cannot be read: {first_line(error)}") from None
        if loaded.defaults_list or loaded.header["package"]:
            return self.compose([f"{group}={name}"])[0][group]
        return OmegaConf.to_container(loaded.config)


def with_interpolations_resolved(config: Node) -> Node:
    """Return a config with each ${...} replaced by its value."""
    try:
        plain: Any = OmegaConf.to_container(OmegaConf.create(config, flags={"allow_objects": True}), resolve=True)
    except HYDRA_ERRORS as error:
        raise BadInput(f"An interpolation cannot be resolved: {first_line(error)}") from None
    return plain
