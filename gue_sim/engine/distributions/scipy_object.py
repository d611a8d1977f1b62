"""Turns a scipy.stats distribution that the user passes as an object into a Distribution."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from gue_sim.core.arrays import Array
from gue_sim.engine.distributions.base import Distribution
from gue_sim.engine.distributions.from_scipy import CheckedUnivariate
from gue_sim.engine.distributions.scipy_laws import RandomVariableAdapter, draws_slowly, family, shape_names
from gue_sim.engine.distributions.univariate import Scipy
from gue_sim.errors import BadInput
from gue_sim.user.shared_value import keep_normal_parameters


@dataclass(frozen=True)
class ScipyObject(CheckedUnivariate):
    """A scipy.stats distribution that is not a named family, such as a histogram or a subclass of rv_continuous."""

    given: Any

    def validate(self) -> None:
        try:
            ends = np.array(self.law().support(), dtype=float)
        except TypeError:
            raise BadInput(f"The distribution {self.label} needs its parameters: call it with them.") from None
        if ends.shape != (2,) or np.isnan(ends).any():
            raise BadInput(f"The parameters of {self.label} are out of range, or describe several distributions.")

    @property
    def pooled(self) -> bool:  # type: ignore[override]
        return not draws_slowly(self.law())

    def law(self) -> Any:
        return self.given if hasattr(self.given, "rvs") else RandomVariableAdapter(self.given)

    def sample(self, rng: Generator, n: int) -> Array:
        return np.asarray(self.law().rvs(size=n, random_state=rng), dtype=float)

    @property
    def label(self) -> str:
        name = getattr(family(self.given), "name", "Distribution")
        return type(family(self.given)).__name__.lower() if name == "Distribution" else name


def as_distribution(given: Any) -> Distribution | None:
    """Return the Distribution for a univariate scipy.stats object, or None if `given` is anything else."""
    keep_normal_parameters()  # a user's function may refer to such an object too
    ancestors = {cls.__name__ for cls in type(family(given)).__mro__ if cls.__module__.startswith("scipy.stats")}
    if not ancestors & {"rv_generic", "_ProbabilityDistribution"}:
        return None
    from scipy import stats

    kind = family(given)
    own: Any = getattr(stats, getattr(kind, "name", ""), None)
    if type(own) is type(kind) and getattr(kind, "parameterization", "S1") == "S1":  # levy_stable also has S0
        names = [*shape_names(kind), "loc", "scale"]
        parameters = dict(zip(names, getattr(given, "args", ()), strict=False)) | getattr(given, "kwds", {})
        if all(np.ndim(value) == 0 and np.isfinite(value) for value in parameters.values()):
            return Scipy(kind.name, parameters)
    # The newer objects fill caches when they are used, so the user's own is left untouched.
    return ScipyObject(given if "rv_generic" in ancestors else copy.deepcopy(given))
