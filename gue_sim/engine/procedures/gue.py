"""The online and the offline generalized universal e-value (GUe).

The GUe-value G(theta) measures the evidence against theta. The confidence set is {theta: log G(theta) < log(1/alpha)}.

Both versions have log G(theta) = sum_i w_i [l(theta; Z_i) - l(t_i; Z_i)], where w_i is a learning rate, l the loss, and
t_i a plug-in estimate of theta that does not depend on the observation Z_i.
"""

from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import PlainValidator

from gue_sim.core.arrays import Array
from gue_sim.core.batch import Batch
from gue_sim.core.outputs import Output
from gue_sim.core.part import OPTIONAL, Fraction, Real
from gue_sim.core.problem import Problem
from gue_sim.core.procedure import Sequential, SetShape
from gue_sim.engine.calibrators.base import Calibrator, RowsSoFar, check_rates
from gue_sim.engine.calibrators.central import Central
from gue_sim.engine.catalog import as_calibrator
from gue_sim.engine.procedures.base import LossProcedure
from gue_sim.engine.procedures.gue_sets import GueSequences, GueSets, Terms
from gue_sim.engine.procedures.outputs import AT_CAP, AT_FLOOR, LOG_GUE, OMEGA
from gue_sim.engine.refit_schedule import check_refit_growth


@dataclass(frozen=True)
class Gue(LossProcedure):
    """What the online and the offline GUe share: a calibrator, and outputs that describe its learning rates."""

    calibrator: Annotated[Calibrator, PlainValidator(as_calibrator)] = field(default_factory=Central)

    def bind(self, problem: Problem) -> Self:
        bound = super().bind(problem)
        self.calibrator.check(bound.loss, bound.columns, problem.alpha, getattr(self, "split", None))
        return bound

    def outputs(self) -> list[Output]:
        return [*super().outputs(), LOG_GUE, OMEGA, *((AT_FLOOR, AT_CAP) if self.calibrator.ends else ())]

    def shape(self) -> SetShape:
        return super().shape()._replace(extent=self.loss.solver.kind(self.columns))

    def _rate_outputs(self, rates: Array) -> dict[str, Array]:
        """Return the outputs that describe the calibrator's learning rates (R, A or 1, n).

        `omega` is the rate times the calibrator's factor. If the calibrator has a grid, `at_floor` and `at_cap` are the
        shares of the rates so far that were its least and its greatest candidate.
        """
        outputs = {"omega": self.calibrator.factor * check_rates(rates)}
        for name, end in zip(("at_floor", "at_cap"), self.calibrator.ends or (), strict=False):
            outputs[name] = np.cumsum(rates == end, axis=-1) / np.arange(1, rates.shape[-1] + 1)
        return outputs


@dataclass(frozen=True)
class Online(Gue, Sequential):
    """The online GUe, which compares each observation's loss at theta with its loss at the previous estimate.

    The previous estimate uses only the earlier observations. An observation is said to be scored against it.

    Parameters
    ----------
    calibrator : str, float, Calibrator or callable, default "central"
        Chooses the learning rate. A number is a fixed rate.
    peek : bool, default False
        Score each observation against the estimate that includes it. That is invalid, and exists to show how
        much coverage is lost.
    refit_growth : float, default 0
        Between 0 and 1. Refit the previous estimate and the learning rate only when the sample has grown by this
        share, such as 0.1. That is much quicker for a long sample if each fit reads every observation, as with the
        logistic loss. With 0 the estimate is refitted after every observation.
    loss : str, Loss or callable, optional
        The loss that this procedure uses, in place of the study's.
    estimand : str, optional
        The name of the quantity that this procedure estimates, in a study with several estimands.

    Examples
    --------
    >>> import gue_sim
    >>> procedures = {"mine": gue_sim.procedures.Online(0.5)}
    >>> settings = "n=40 replications=50 cluster=serial".split()
    >>> results = gue_sim.run(*settings, "report=false", procedures=procedures)  # doctest: +ELLIPSIS
    <BLANKLINE>
    50 replications ...
    >>> round(float(results.covered.sel(procedure="mine", alpha=0.1).mean()), 2)
    1.0
    """

    peek: bool = False
    refit_growth: Real = field(default=0.0, kw_only=True, metadata=OPTIONAL)

    def validate(self) -> None:
        check_refit_growth(self.refit_growth)
        if self.peek and self.refit_growth:
            raise self.bad("refit_growth", "cannot go with peek=true, which refits at every observation. Keep one")

    def notes(self, n: int) -> list[str]:
        warning = ["peek=true lets each estimate see its own observation: these sets are not valid."]
        return self.calibrator.notes(n - 1) + (warning if self.peek else [])

    def sequences(self, batch: Batch) -> GueSequences:
        loss, z, alpha, keys = self.loss, batch.z, batch.alpha, batch.keys
        estimates = loss.estimation.estimates(z, self.refit_growth)
        chosen, _ = self.calibrator.online_rates(RowsSoFar(loss, z, 0, estimates, alpha, keys, self.refit_growth))
        rates = self._rate_outputs(chosen)
        terms = Terms.from_estimates(loss, z, rates["omega"], estimates[:, 1:] if self.peek else estimates[:, :-1])
        return GueSequences(terms, alpha, estimates, rates, self.refit_growth)


@dataclass(frozen=True)
class Offline(Gue):
    """The offline GUe, which splits the sample in two.

    The first part gives an estimate and a learning rate. The second part is scored against that estimate: each
    observation's loss at theta is compared with its loss at the estimate.

    Parameters
    ----------
    calibrator : str, float, Calibrator or callable, default "central"
        Chooses the learning rate. A number is a fixed rate.
    split : float, default 0.5
        The first part is the first floor(split * n) observations.
    calibrate_on : {"first", "all"}, default "first"
        The observations from which the calibrator chooses the learning rate: the first part, or the whole sample.
        With "all" the learning rate depends on the observations that are scored. That is invalid, and exists to show
        how much coverage is lost.
    loss : str, Loss or callable, optional
        The loss that this procedure uses, in place of the study's.
    estimand : str, optional
        The name of the quantity that this procedure estimates, in a study with several estimands.

    Examples
    --------
    >>> import gue_sim
    >>> procedures = {"mine": gue_sim.procedures.Offline("closed_form")}
    >>> settings = "n=40 replications=50 cluster=serial".split()
    >>> results = gue_sim.run(*settings, "report=false", procedures=procedures)  # doctest: +ELLIPSIS
    <BLANKLINE>
    50 replications ...
    >>> round(float(results.covered.sel(procedure="mine", alpha=0.1).mean()), 2)
    0.82
    """

    split: Fraction = 0.5
    calibrate_on: Literal["first", "all"] = field(default="first", kw_only=True, metadata=OPTIONAL)

    def first_part(self, n: int) -> int:
        """Return how many of n observations form the first part. At least one is left to be scored."""
        return min(int(self.split * n + 1e-9), n - 1)

    def calibration_size(self, n: int) -> int:
        """How many of the n observations the calibrator sees, counted from the start of the sample."""
        return n if self.calibrate_on == "all" else self.first_part(n)

    def smallest(self) -> int:
        needed = self.calibrator.smallest_part
        needed_in_first_part = 1 if self.calibrate_on == "all" else needed
        return max(int(np.ceil(needed_in_first_part / self.split - 1e-9)), needed, 2)

    def notes(self, n: int) -> list[str]:
        warning = ["calibrate_on=all lets the rate see the observations that are scored: these sets are not valid."]
        return self.calibrator.notes(self.calibration_size(n)) + (warning if self.calibrate_on == "all" else [])

    def sets(self, batch: Batch) -> GueSets:
        loss, z, alpha, keys = self.loss, batch.z, batch.alpha, batch.keys
        first, second = np.split(z, [self.first_part(z.shape[1])], axis=1)
        seen = z[:, : self.calibration_size(z.shape[1])]
        enough = seen.shape[1] >= self.calibrator.smallest_part
        rate = self.calibrator.offline(loss, seen, alpha, keys) if enough else np.zeros((len(z), 1))
        rates = self._rate_outputs(rate[..., None])
        terms = Terms.from_estimates(loss, second, rates["omega"], loss.estimation.estimate(first)[:, None])
        return GueSets(terms, alpha, loss.estimation.estimate(z), {name: x[..., 0] for name, x in rates.items()})
