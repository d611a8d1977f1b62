"""The base of the built-in procedures, each of which estimates the minimiser of a loss from rows of numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from typing import Annotated, Any, ClassVar, Self, cast

from pydantic import PlainValidator

from gue_sim.core.outputs import ESTIMATE, SET, Output
from gue_sim.core.part import OPTIONAL
from gue_sim.core.problem import Problem
from gue_sim.core.procedure import Diagnostic, Procedure, SetShape
from gue_sim.core.target import Estimands
from gue_sim.engine.catalog import as_loss
from gue_sim.engine.generator import DistributionGenerator, law_of
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.procedures.diagnostics import LogGueAtNull
from gue_sim.engine.procedures.outputs import GUE_PATHS, LOG_GUE
from gue_sim.errors import Unsuitable

OwnLoss = Annotated[Loss, PlainValidator(lambda loss: loss and as_loss(loss))]
"""A loss, its name, or a function. None stands for the study's loss, which `with_defaults` fills in."""


@dataclass(frozen=True)
class LossProcedure(Procedure):
    """A built-in procedure. It holds the loss whose minimiser it estimates."""

    loss: OwnLoss = field(default=cast(Loss, None), kw_only=True, metadata=OPTIONAL)
    estimand: str | int | None = field(default=None, kw_only=True, metadata=OPTIONAL)
    columns: int = field(default=0, init=False, repr=False, compare=False)
    """The number of columns of the data, which `bind` fills in."""

    functionals: ClassVar[tuple[str, ...]] = ()
    """The kinds of minimiser that the procedure can estimate, such as "mean". If empty, it suits every loss."""
    purpose: ClassVar[str] = ""
    """A phrase for error messages that says which losses the procedure suits."""

    def with_defaults(self, study_part: Callable[[str], Any]) -> Self:
        return self if self.loss else self.replace(loss=study_part("loss"))

    def estimands(self, problem: Problem) -> Estimands:
        return Estimands([] if self.estimand is None or self.estimand == "" else [self.estimand])

    def bind(self, problem: Problem) -> Self:
        loss, generator = self.loss, problem.generator
        if self.functionals and loss.functional not in self.functionals:
            raise Unsuitable(f"{self.label} is {self.purpose}, not the {loss.label} loss.")
        columns = law_of(generator).columns
        loss.check_columns(columns)
        if not (isinstance(generator, DistributionGenerator) and generator.loss is loss):  # finding its truth did this
            for batch in islice(problem.trial_batches(), 1):
                loss.check_data(batch.z[0])
        loss = loss.with_labels_matching(problem.target.truth)
        return self.replace(loss=loss.compiled() if problem.compiled else loss, columns=columns)

    def outputs(self) -> list[Output]:
        return [*SET, ESTIMATE]

    def outputs_at_truth(self) -> list[Output]:
        return [LOG_GUE]

    def paths(self) -> dict[Output, Output]:
        return GUE_PATHS

    def diagnostics(self) -> list[Diagnostic]:
        return [LogGueAtNull()]

    def shape(self) -> SetShape:
        p = self.loss.n_parameters(self.columns)
        has_outline = p == 2 and self.loss.solver.has_support
        return SetShape(p, "exact" if p == 1 else "projection", self.loss.focus, has_outline)

    @property
    def engine(self) -> str:
        return self.loss.engine
