"""`--help`, `--cfg` and Hydra's other flags for looking at configs. They import nothing heavy.

The flags are read here and not by Hydra, whose parser takes only one --config-dir, and fails on Python 3.14.
"""

import sys
from argparse import Namespace
from string import Template
from typing import TYPE_CHECKING, Any

from gue_sim.config.flags import Parser
from gue_sim.errors import BadInput
from gue_sim.version import __version__

if TYPE_CHECKING:
    from hydra._internal.hydra import Hydra

    from gue_sim.config.hydra_options import HydraOptions

TOPICS = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


def describe(arguments: list[str]) -> int:
    if "--version" in arguments:
        print(f"gue_sim {__version__}")
        return 0
    from hydra._internal.hydra import Hydra

    from gue_sim.config.hydra_options import HYDRA_ERRORS, HydraOptions, first_line

    flags = _parser().read(arguments)
    configs = HydraOptions(flags.config_dir)
    try:
        _show(Hydra("gue-sim", configs.loader), configs, flags)
    except BrokenPipeError:
        raise
    except SystemExit:
        raise BadInput("Hydra could not show the config, for the reason above.") from None
    except HYDRA_ERRORS as error:
        raise BadInput(f"The config cannot be shown: {first_line(error)}") from None
    return 0


def _parser() -> Parser:
    parser = Parser()
    parser.add_argument("--help", "-h", action="store_true", help="Show gue_sim's help")
    parser.add_argument("--hydra-help", action="store_true", help="Show Hydra's help")
    parser.add_argument("--cfg", "-c", choices=("job", "hydra", "all"), help="Show the config: job, hydra or all")
    parser.add_argument("--package", "-p", help="With --cfg, show only this part")
    parser.add_argument("--resolve", action="store_true", help="With --cfg or --help, resolve interpolations")
    parser.add_argument("--info", "-i", nargs="?", const="all", choices=TOPICS, help=f"Show: {', '.join(TOPICS)}")
    parser.add_argument("--shell-completion", "-sc", action="store_true", help="With install=bash, print the script")
    return parser


def _show(hydra: "Hydra", configs: "HydraOptions", flags: Namespace) -> None:
    if flags.help:
        settings = [word for word in flags.words if "=" in word or word.startswith("~")]  # not a command's name
        print(_help(hydra, _first_point(configs, settings), flags.resolve))
    elif flags.hydra_help:
        hydra.hydra_help("config", _parser(), Namespace(overrides=flags.words))
    elif flags.shell_completion:
        _complete(hydra, flags.words)
    elif flags.info:
        hydra.show_info(flags.info, "config", _first_point(configs, flags.words))
    else:
        overrides = _first_point(configs, flags.words)
        if swept := [word for word in flags.words if configs.parse(word).swept]:
            print(f"# The first point of the sweep over {' '.join(swept)}")
        hydra.show_cfg("config", overrides, flags.cfg, flags.package, flags.resolve)


def _first_point(configs: "HydraOptions", words: list[str]) -> list[str]:
    """Return the overrides of a sweep's first point. A group's setting goes only to the options that have it."""
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.core.override_parser.types import Quote, QuotedString

    overrides = {word: configs.parse(word) for word in words}
    swept_groups = {o.key: o.values for o in overrides.values() if o.swept and configs.is_group(o.key)}
    first = []
    for word, override in overrides.items():
        group, *path = override.key.split(".")
        having = [path[0] in configs.settings(group, name) for name in swept_groups.get(group, []) if path]
        if any(having) and not having[0]:
            continue
        if override.swept:
            values = OverridesParser.create(configs.loader).parse_overrides([word])[0].sweep_string_iterator()
            word = f"{word.partition('=')[0]}={next(values)}"
        elif isinstance(value := override.values[0], str) and not configs.is_group(override.key):
            # Hydra must get the text that a run would use, though its grammar cannot read every path unquoted.
            word = f"{word.partition('=')[0]}={QuotedString(value, Quote.double).with_quotes()}"
        first.append(word)
    return first


def _complete(hydra: "Hydra", words: list[str]) -> None:
    program, sys.argv[0] = sys.argv[0], "gue-sim"  # or `python -m gue_sim` would have the shell complete `python`
    try:
        hydra.shell_completion("config", words)
    finally:
        sys.argv[0] = program


def _help(hydra: "Hydra", overrides: list[str], resolve: bool) -> str:
    from hydra.types import RunMode
    from omegaconf import OmegaConf

    config: Any = hydra.compose_config("config", overrides, RunMode.RUN)
    template = Template(config.hydra.help.template)
    return template.substitute(
        APP_CONFIG_GROUPS=hydra.format_config_groups(lambda group: group.split("/")[0] not in ("hydra", "procedure")),
        CONFIG=OmegaConf.to_yaml(hydra.get_sanitized_cfg(config, "job"), resolve=resolve),
    )
