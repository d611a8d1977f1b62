"""The Loss contract: a definition, with the methods that compute its estimates, sets and resamples."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

from gue_sim.engine.arrays import Array
from gue_sim.engine.law import Law
from gue_sim.engine.losses.definition import LossDefinition
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.losses.resampler import Resampler
from gue_sim.engine.losses.solver import SetSolver
from gue_sim.engine.losses.tails import dominated_by_tails
from gue_sim.errors import Unsuitable


class Methods(NamedTuple):
    estimation: type[Estimator[Any]] = Estimator
    solver: type[SetSolver[Any]] = SetSolver
    resampler: type[Resampler[Any]] = Resampler


@dataclass(frozen=True)
class Loss(LossDefinition):
    """l(theta; z). A subclass needs only `__call__`; whatever else it leaves out is found numerically."""

    engine: str = field(default="numpy", init=False, repr=False)

    methods: ClassVar[Methods] = Methods()
    """The numpy engine, which defines what a kernel must compute."""
    compiled_methods: ClassVar[Methods | None] = None

    def compiled(self) -> Self:
        """The loss on its kernel. A subclass may have changed the formula, so it inherits none."""
        return self.replace(engine="numba") if vars(type(self)).get("compiled_methods") else self

    @property
    def _methods(self) -> Methods:
        return self.compiled_methods if self.engine == "numba" and self.compiled_methods else self.methods

    @property
    def estimation(self) -> Estimator[Self]:
        return self._methods.estimation(self)

    @property
    def solver(self) -> SetSolver[Self]:
        return self._methods.solver(self, self.estimation)

    @property
    def resampler(self) -> Resampler[Self]:
        return self._methods.resampler(self, self.estimation)

    def true_minimiser(self, law: Law) -> Array:
        """(p,) the minimiser of the risk under a distribution."""
        points, weights = law.nodes()
        theta = self.estimation.weighted_argmin(points[None], weights[None])[0]
        if dominated_by_tails(self, theta, points, weights):
            raise Unsuitable(
                f"The risk of the {self.label} loss does not settle: it hangs on the distribution's farthest "
                "tails, so there may be no minimiser."
            )
        return theta
