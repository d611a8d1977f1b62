"""The flags that commands share."""

import argparse
from typing import NoReturn

from gue_sim.errors import BadInput, unknown


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise BadInput(f"{message[0].upper()}{message[1:]}. See --help.")


def parse(arguments: list[str]) -> argparse.Namespace:
    """`words`, `multirun` and `config_dir`."""
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--multirun", "-m", action="store_true")
    parser.add_argument("--run", "-r", action="store_true")
    parser.add_argument("--config-dir", "-cd", action="append", default=[])
    parsed, others = parser.parse_known_intermixed_args(arguments)
    for flag in others:
        error = unknown("flag", flag, ["--multirun", "--config-dir", "--cfg", "--info", "--help", "--version"])
        raise BadInput(f"{error} Settings are written key=value, with no dashes.")
    return parsed
