"""The entry point: picks the command, and turns errors into messages and exit statuses."""

import io
import os
import signal
import sys
from contextlib import suppress
from importlib import import_module
from types import FrameType

from gue_sim.errors import BadInput, RunError

COMPLETE, INCOMPLETE, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

COMMANDS = {
    "list": ("listing", "list_options"),
    "status": ("results", "status"),
    "report": ("results", "report"),
    "export": ("export", "export"),
    "replay": ("replay", "replay"),
    "infer": ("infer.command", "infer"),
    "paper": ("running", "paper"),
}
HYDRA_FLAGS = {"--help", "-h", "--cfg", "-c", "--info", "-i", "--hydra-help", "--shell-completion", "-sc"}


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def _dispatch(arguments: list[str]) -> int:
    flags = {argument.partition("=")[0] for argument in arguments} & {*HYDRA_FLAGS, "--version"}
    if arguments and arguments[0] in COMMANDS and (not flags or arguments[0] == "infer"):
        (module, function), arguments = COMMANDS[arguments[0]], arguments[1:]
    elif flags:
        module, function = "listing", "describe"
    else:
        module, function = "running", "command"
    return getattr(import_module(f"gue_sim.cli.{module}"), function)(arguments)


def main(arguments: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    handlers = {number: signal.signal(number, _interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        status = _dispatch(sys.argv[1:] if arguments is None else arguments)
        sys.stdout.flush()
        return status
    except (BadInput, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, BadInput) else INCOMPLETE
    except KeyboardInterrupt:
        print(
            "\nInterrupted. Finished blocks are kept, and the same command carries on from there.",
            file=sys.stderr,
        )
        return INTERRUPTED
    except BrokenPipeError:  # as after `| head`
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return INCOMPLETE
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        return INCOMPLETE
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
