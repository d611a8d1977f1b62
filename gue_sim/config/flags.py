"""The flags that commands share."""

import argparse
from typing import NoReturn

from gue_sim.errors import BadInput, unknown


class Parser(argparse.ArgumentParser):
    """Reads `words`, `multirun` and `config_dir`, and raises BadInput where argparse would exit."""

    def __init__(self) -> None:
        super().__init__(add_help=False, allow_abbrev=False)
        self.add_argument("words", nargs="*", help="Settings, written key=value")
        self.add_argument("--multirun", "-m", action="store_true", help="Sweep over the values that settings list")
        self.add_argument("--run", "-r", action="store_true", help="Run one study, which is the default")
        self.add_argument("--config-dir", "-cd", action="append", default=[], help="One more folder of configs")

    def read(self, arguments: list[str]) -> argparse.Namespace:
        parsed, others = self.parse_known_intermixed_args(arguments)
        for flag in others:
            error = unknown("flag", flag, ["--multirun", "--config-dir", "--cfg", "--info", "--help", "--version"])
            raise BadInput(f"{error} Settings are written key=value, with no dashes.")
        return parsed

    def error(self, message: str) -> NoReturn:
        raise BadInput(f"{message[0].upper()}{message[1:]}. See --help.")


def parse(arguments: list[str]) -> argparse.Namespace:
    return Parser().read(arguments)
