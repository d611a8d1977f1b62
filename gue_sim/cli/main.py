"""The entry point: picks the command, and turns errors into messages and exit statuses."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TextIO

from gue_sim import console, garbage, signals
from gue_sim.cli.commands import BAD_INPUT, COMMANDS, INCOMPLETE, INTERRUPTED
from gue_sim.errors import BadInput, RunError

HYDRA_FLAGS = {"--help", "-h", "--cfg", "-c", "--info", "-i", "--hydra-help", "--shell-completion", "-sc"}


def _dispatch(arguments: list[str]) -> int:
    """Run the command that the arguments ask for. Only its own module is imported, so that each starts quickly."""
    flags = {argument.partition("=")[0] for argument in arguments} & {*HYDRA_FLAGS, "--version"}
    name = arguments[0] if arguments and arguments[0] in COMMANDS and (not flags or arguments[0] == "infer") else None
    command: Callable[[list[str]], int]
    match name:
        case "list":
            from gue_sim.cli.listing import list_options as command
        case "status":
            from gue_sim.cli.results import status as command
        case "report":
            from gue_sim.cli.results import report as command
        case "export":
            from gue_sim.cli.export import export as command
        case "replay":
            from gue_sim.cli.replay import replay as command
        case "drop":
            from gue_sim.cli.drop import drop as command
        case "infer":
            from gue_sim.cli.infer.command import infer as command
        case "paper":
            from gue_sim.cli.running import paper as command
        case _ if flags:
            from gue_sim.config.describing import describe as command
        case _:
            from gue_sim.cli.running import command
    return command(arguments[1:] if name else arguments)


def main(arguments: list[str] | None = None) -> int:
    if arguments is None:
        garbage.collect_seldom()
    with console.escaping_unencodable(), signals.raising_keyboard_interrupt(signals.that_end_a_command()):
        return _exit_status(sys.argv[1:] if arguments is None else arguments)


def _exit_status(arguments: list[str]) -> int:
    try:
        status = _dispatch(arguments)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as after `| head`
        _discard(sys.stdout)
        return INCOMPLETE
    except (BadInput, RunError, OSError) as error:
        _tell(f"error: {error}")
        return BAD_INPUT if isinstance(error, BadInput) else INCOMPLETE
    except KeyboardInterrupt:
        _tell("\nInterrupted. Finished blocks are kept, and the same command carries on from there.")
        return INTERRUPTED


def _tell(message: str) -> None:
    try:
        print(message, file=sys.stderr, flush=True)
    except OSError:  # the terminal has gone
        _discard(sys.stderr)


def _discard(stream: TextIO) -> None:
    """Sends the rest of a broken stream nowhere, so that Python's exit does not fail on it."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
