"""The main command, and `paper`."""

from gue_sim.api.running import run_all
from gue_sim.api.studies import read_studies
from gue_sim.cli.commands import COMMANDS, COMPLETE, INCOMPLETE


def command(arguments: list[str]) -> int:
    studies, left_out = read_studies(arguments, {}, commands=COMMANDS)
    complete = [complete for _, complete in run_all(studies)]
    for name, reason in left_out.items():
        print(f"The experiment {name} did not run: {reason}")
    return COMPLETE if all(complete) and not left_out else INCOMPLETE


def paper(arguments: list[str]) -> int:
    """Every experiment, each in its own folder under `out`."""
    return command(["-m", "+experiment=glob(*)", *arguments])
