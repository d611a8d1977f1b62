"""A cell: a scenario with one procedure, checked to fit together."""

from dataclasses import dataclass, replace
from functools import cached_property

from gue_sim.core import outputs as o
from gue_sim.core.arrays import Array
from gue_sim.core.generator import Generator
from gue_sim.core.null import Null
from gue_sim.core.problem import Problem
from gue_sim.core.procedure import Diagnostic, Procedure, SetShape
from gue_sim.core.stopping import StoppingRule
from gue_sim.core.target import Target
from gue_sim.errors import BadInput, Unsuitable


@dataclass(frozen=True)
class Scenario:
    """How the data arise, when sampling stops, and what is estimated."""

    generator: Generator
    target: Target
    stopping: StoppingRule
    seed: int


@dataclass(frozen=True)
class Cell:
    """A scenario with one procedure, and the null hypothesis that it tests."""

    scenario: Scenario
    procedure: Procedure
    null: Null
    diagnostics: tuple[Diagnostic, ...] = ()
    stores_truth: bool = False
    """Whether it stores a truth for each replication even if its own is fixed, because another cell's varies."""
    constants: tuple[tuple[o.Output, float], ...] = ()
    """Further outputs that have one value in all its replications, such as the point that a search is trying."""

    @classmethod
    def bound(
        cls, problem: Problem, stopping: StoppingRule, procedure: Procedure, diagnostics: list[Diagnostic], least_n: int
    ) -> "Cell":
        """Bind the parts to a problem. Raises Unsuitable or BadInput if they do not fit together."""
        scenario = Scenario(problem.generator, problem.target, stopping.bind(problem), problem.seed)
        cell = cls(scenario, procedure.bind(problem), problem.null)
        cell._check(least_n)
        bound = (one.bind(problem, cell.procedure, cell.outputs) for one in [*procedure.diagnostics(), *diagnostics])
        return replace(cell, diagnostics=tuple(filter(None, bound)))

    @cached_property
    def shape(self) -> SetShape:
        return self.procedure.shape()

    @cached_property
    def outputs(self) -> list[o.Output]:
        """The procedure's own outputs, and those that the runner derives from them."""
        procedure, target = self.procedure, self.scenario.target
        truth = target.truth
        found = procedure.outputs()
        if truth is None or not self.judges_jointly(truth):
            found = [output for output in found if output not in procedure.outputs_at_truth()]
        if (self.stores_truth or target.varies) and o.TRUTH not in found:
            found.append(o.TRUTH)
        if o.WIDTH in found and (truth is not None or target.varies or o.TRUTH in procedure.outputs()):
            found.append(o.COVERED)
        if o.WIDTH in found and self.null:
            found.append(o.REJECTED)
        if target.labels:
            found = [output._replace(axes=(o.ESTIMAND,)) for output in found]
        found += [*self.scenario.generator.outputs, *dict(self.constants)]
        if self.scenario.generator.has_rows:
            found += [o.SAMPLE_SIZE, o.CAPPED]
        if procedure.sequential:
            found += [derived for final, derived in (*o.OVER_ALL_STEPS.items(), *self.paths.items()) if final in found]
        found += [output for diagnostic in self.diagnostics for output in diagnostic.outputs]
        return list(dict.fromkeys(found))

    def gives(self, output: o.Output) -> bool:
        """Whether the cell has an output of this name, with whatever axes."""
        return output.name in self._output_names

    @cached_property
    def _output_names(self) -> set[str]:
        return {output.name for output in self.outputs}

    @property
    def paths(self) -> dict[o.Output, o.Output]:
        """The path in which each output is also kept step by step, if the procedure is sequential."""
        return o.PATHS | self.procedure.paths()

    @property
    def nested(self) -> bool:
        """Whether one run to the largest n gives the results at every smaller one."""
        return self.scenario.generator.nested and not self.procedure.depends_on_final_n

    def replications_at_once(self, n: int, levels: int) -> int:
        """Return how many replications make a batch that fits in memory.

        Vectorised data get longer batches where they can, since the fixed cost of a batch would rival that of the work.
        """
        generator, procedure = self.scenario.generator, self.procedure
        is_one_call = bool(procedure.functions) and not (procedure.sequential or self.scenario.stopping.stops_early)
        return generator.replications_at_once(n, levels, by_step=not (is_one_call and generator.drawn_together > 1))

    def judges_jointly(self, theta: Array) -> bool:
        """Whether coverage is judged for the whole of theta, rather than for the set's focus coordinate alone."""
        return self.shape.parameters in (None, len(theta))

    def notes(self, sizes: list[int]) -> list[str]:
        """Return the caveats to show with the cell's results at these sample sizes."""
        generator = self.scenario.generator
        notes = [*generator.notes(max(sizes)), *self.scenario.target.notes]
        notes += self.procedure.notes(generator.length(min(sizes)))
        if self.shape.extent == "slice":
            notes.append("lower, upper and width describe the slice through the estimate; coverage is joint.")
        return notes

    def _check(self, least_n: int) -> None:
        generator, stopping, procedure = self.scenario.generator, self.scenario.stopping, self.procedure
        if not generator.has_rows and (procedure.sequential or stopping.stops_early):
            raise BadInput(
                "Monitoring and stopping take the first rows of the data, so the generator must return an array, a "
                "DataFrame, a list, or a dict or tuple of columns of one length."
            )
        if generator.length(least_n) < (needed := procedure.smallest()):
            raise BadInput(f"n={least_n} is too small for the {procedure.label} procedure. Use n={needed} or more.")
        target, shape = self.scenario.target, self.shape
        if target.truth is not None and not target.labels:
            self._check_truth(target.truth)
        for name in {one.name for one in generator.outputs} & {one.name for one in procedure.outputs()}:
            raise BadInput(f"Both the generator's Sample and a procedure's Result have '{name}'. Rename one of them.")
        self.null.check(
            None if target.truth is None or target.labels else len(target.truth), shape.parameters, shape.extent
        )
        if stopping.watches and not self.gives(stopping.watches):
            raise Unsuitable(f"stopping={stopping.label} needs {stopping.needs}.")

    def _check_truth(self, truth: Array) -> None:
        """Raise Unsuitable unless the truth is the same kind of theta as the procedure's sets hold."""
        p, focus = self.shape.parameters, self.scenario.target.focus
        if p is None and len(truth) > 1 and self.scenario.generator.is_users_function:
            raise Unsuitable("A function's Result is for one number, and the truth has several. Give each a name.")
        if not self.judges_jointly(truth):
            if len(truth) > 1 or self.shape.extent == "slice":
                raise Unsuitable(f"The truth has {len(truth)} number(s), but the procedure's theta has {p}.")
        elif p and self.shape.focus is not None and self.shape.focus % p != focus % p:
            raise Unsuitable(f"The procedure's loss must have the study's loss.focus={focus}.")
