"""The base class of all losses, which joins a loss's formula to the classes that compute with it."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

from gue_sim.core.arrays import Array
from gue_sim.engine.law import Law
from gue_sim.engine.losses.definition import LossDefinition
from gue_sim.engine.losses.estimator import Estimator
from gue_sim.engine.losses.resampler import Resampler
from gue_sim.engine.losses.solver import SetSolver
from gue_sim.engine.losses.tails import dominated_by_tails
from gue_sim.errors import Unsuitable


class Methods(NamedTuple):
    """The classes that compute a loss's estimates, sets and bootstrap statistics. The defaults suit any loss."""

    estimation: type[Estimator[Any]] = Estimator
    solver: type[SetSolver[Any]] = SetSolver
    resampler: type[Resampler[Any]] = Resampler


@dataclass(frozen=True)
class Loss(LossDefinition):
    """A loss l(theta; z). A subclass must define `__call__`, and whatever else it leaves out is found numerically."""

    engine: str = field(default="numpy", init=False, repr=False)
    """Either "numpy" or, after `compiled()`, "numba"."""

    methods: ClassVar[Methods] = Methods()
    """The classes of the numpy engine. They define the results that the kernels must reproduce."""
    compiled_methods: ClassVar[Methods | None] = None
    """The classes of the numba engine, or None if the loss has no kernel."""

    def compiled(self) -> Self:
        """Return a copy of the loss that runs on the numba engine, or the loss itself if it has no kernel.

        A subclass may have changed the formula, so only a class that sets `compiled_methods` itself is compiled.
        """
        return self.replace(engine="numba") if vars(type(self)).get("compiled_methods") else self

    @property
    def _methods(self) -> Methods:
        return self.compiled_methods if self.engine == "numba" and self.compiled_methods else self.methods

    @property
    def estimation(self) -> Estimator[Self]:
        """The object that computes this loss's estimates, on its engine."""
        return self._methods.estimation(self)

    @property
    def solver(self) -> SetSolver[Self]:
        """The object that computes this loss's confidence sets, on its engine."""
        return self._methods.solver(self, self.estimation)

    @property
    def resampler(self) -> Resampler[Self]:
        """The object that computes this loss's bootstrap statistics, on its engine."""
        return self._methods.resampler(self, self.estimation)

    def true_minimiser(self, law: Law) -> Array:
        """Return the theta (p,) that minimises the expected loss under a distribution."""
        points, weights = law.nodes()
        theta = self.estimation.weighted_argmin(points[None], weights[None])[0]
        if dominated_by_tails(self, theta, points, weights):
            raise Unsuitable(
                f"The risk of the {self.label} loss does not settle: it hangs on the distribution's farthest "
                "tails, so there may be no minimiser."
            )
        return theta
