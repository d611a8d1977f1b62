"""The main command, which runs a study, a sweep or a question, and `paper`."""

from gue_sim.api.running import run_all
from gue_sim.cli.commands import COMMANDS, COMPLETE, INCOMPLETE
from gue_sim.config.overrides import Command
from gue_sim.config.questions import NotForASearch
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.study.study import Study


def command(arguments: list[str]) -> int:
    """Run each experiment that the arguments name. One of several is left out if none of its cells makes sense."""
    parsed, studies, left_out = Command.of(arguments, COMMANDS), [], {}
    for name in parsed.experiments:
        try:
            studies += [Study.of(spec) for spec in parsed.specs(name, {})]
        except BadInput as error:
            if len(parsed.experiments) == 1:
                raise
            if not isinstance(error, Unsuitable | NotForASearch):
                raise BadInput(f"In the experiment {name}: {error}") from None
            left_out[name] = error
    complete = [complete for _, complete in run_all(studies)]
    for name, reason in left_out.items():
        print(f"The experiment {name} did not run: {reason}")
    is_whole = all(isinstance(reason, NotForASearch) for reason in left_out.values()) and studies
    return COMPLETE if all(complete) and is_whole else INCOMPLETE


def paper(arguments: list[str]) -> int:
    """Run the experiments, each in its own folder under `out`. The two built-in searches take too long to include."""
    return command(["-m", "+experiment=glob(*,exclude=[sample_sizes,worst_case])", *arguments])
