"""Does the work of `infer`: reads the file, fits each procedure, and finds the ends of its confidence set."""

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from gue_sim.api.betting import betting
from gue_sim.api.fit import offline, online
from gue_sim.api.fitted import Fit
from gue_sim.api.observations import shuffled
from gue_sim.cli.infer.arguments import InferRequest
from gue_sim.cli.infer.design_matrix import DesignMatrix, make_design_matrix
from gue_sim.data.header import NoSuchColumn, find_name
from gue_sim.data.reader import Table, read_columns
from gue_sim.engine.calibrators.base import Calibrator
from gue_sim.engine.catalog import make
from gue_sim.engine.losses.base import Loss
from gue_sim.errors import BadInput, SampleWarning, Unsuitable

PROCEDURES = ("online", "offline", "betting")


class CoordinateInterval(NamedTuple):
    """The estimate of one coordinate of theta, and the ends of the confidence set along that coordinate."""

    name: str
    estimate: float
    lower: float
    upper: float

    @property
    def status(self) -> Literal["bounded", "unbounded", "empty"]:
        if math.isnan(self.lower):
            return "empty"
        return "unbounded" if math.isinf(self.lower) or math.isinf(self.upper) else "bounded"


class ProcedureFit(NamedTuple):
    """The fit of one procedure (online, offline or betting), with its interval for each coordinate of theta."""

    procedure: str
    fit: Fit
    coordinates: list[CoordinateInterval]

    @property
    def rates(self) -> np.ndarray:
        """The learning rates: one for each observation if online, a single one if offline, and none for betting."""
        return np.atleast_1d(getattr(self.fit, "omega", []))


@dataclass(frozen=True)
class InferResult:
    """Everything that `infer` computed, from which its text, JSON, notes and figure are made."""

    request: InferRequest
    table: Table
    design: DesignMatrix  # Its rows are in the order in which they were used, after any shuffle.
    loss: Loss
    calibrator: Calibrator
    outcomes: dict[str, ProcedureFit]  # The fits, by the name of their procedure.
    refusals: dict[str, Unsuitable]  # For each procedure that the calibrator does not suit, the reason.

    @property
    def extent_kind(self) -> str:
        """What the intervals are: the "exact" set, its "projection" on a coordinate, or a "slice" through it."""
        return self.loss.solver.kind(len(self.design.names))

    @property
    def level(self) -> str:
        """The nominal coverage as text, such as "95%"."""
        return f"{100 * (1 - self.request.alpha):.12g}%"


def analyse(request: InferRequest, say: Callable[[str], None]) -> InferResult:
    """Read the file and fit every procedure that applies.

    Notes on reading the file are passed to `say` at once, because they may explain an error that follows.
    """
    loss = make("loss", request.loss.name, **request.loss.settings)
    calibrator = make("calibrator", request.calibrator.name, **request.calibrator.settings)
    _check_response(request, loss)
    table = _read_table(request)
    for note in table.notes:
        say(note)
    design = make_design_matrix(table, request.references)
    for note in design.notes:
        say(note)
    if request.shuffle:
        design = design._replace(values=shuffled(design.values, request.seed))
    outcomes, refusals = {}, {}
    for name, procedure in _procedures(request, loss, calibrator).items():
        try:
            with warnings.catch_warnings(action="ignore", category=SampleWarning):  # They become notes.
                fit = procedure(design.values, loss, alpha=request.alpha, seed=request.seed)
            outcomes[name] = _with_intervals(name, fit, design.names)
        except Unsuitable as error:
            if name == "betting":
                raise
            refusals[name] = error
        except FloatingPointError as error:
            raise BadInput(f"{error} If the values are huge or tiny, give them in other units.") from None
    if len(refusals) == 2:
        raise refusals["offline"]
    return InferResult(request, table, design, loss, calibrator, outcomes, refusals)


def _procedures(request: InferRequest, loss: Loss, calibrator: Calibrator) -> dict[str, Callable[..., Fit]]:
    """Return the procedures to fit, by name. Betting is included for a quantile, or if the user gave bounds."""
    fits: dict[str, Callable[..., Fit]] = {
        "online": partial(online, calibrator=calibrator, refit_growth=request.refit_growth),
        "offline": partial(offline, calibrator=calibrator),
    }
    if loss.functional == "quantile" or request.bounds is not None:
        fits["betting"] = partial(betting, bounds=request.bounds)
    return fits


def _check_response(request: InferRequest, loss: Loss) -> None:
    """Check that the user named a response if, and only if, the loss has one.

    The response is never inferred from the order of the columns.
    """
    if loss.response and not request.has_response and not (loss.covariates_optional and len(request.columns) == 1):
        raise BadInput(f"loss={loss.label} needs covariates and a response. Name them as x=[a,b] y=c.")
    if request.has_response and not loss.response:
        raise BadInput(
            f"loss={loss.label} has no response. Name its data with column=NAME, "
            "or choose a loss that has one, such as loss=quantile_regression."
        )


def _read_table(request: InferRequest) -> Table:
    """Read the requested columns. A value such as column=[Na] is tried as one name before it is tried as a list."""
    if request.bracketed_name:
        with suppress(NoSuchColumn):
            return _read_columns_named(request, [request.bracketed_name])
    return _read_columns_named(request, request.columns)


def _read_columns_named(request: InferRequest, columns: list[str]) -> Table:
    options = request.reader_options
    if request.pattern:
        if len(columns) != 1:
            raise BadInput("Say which column to extract from, as in extract.NAME=PATTERN.")
        options = options | {"extract": {columns[0]: request.pattern}}
    return read_columns(request.path, columns, categorical=_categorical_columns(request), **options)


def _categorical_columns(request: InferRequest) -> dict[str, bool | None]:
    """Return the `categorical` argument of `read_columns`.

    A column maps to True if the user declared it categorical, and to None if it is categorical only when it holds
    text.
    """
    kinds: dict[str, bool | None] = dict.fromkeys(request.columns if request.has_response else [])
    for name in request.categorical:
        if not (found := find_name(request.columns, name)):
            raise BadInput(f"categorical names '{name}', which is not among {', '.join(request.columns)}.")
        kinds[request.columns[found[0]]] = True
    return kinds


def _with_intervals(procedure: str, fit: Fit, columns: Sequence[str]) -> ProcedureFit:
    estimates = np.atleast_1d(fit.estimate).tolist()
    names = _coordinate_names(fit.loss, columns, len(estimates))
    coordinates = [CoordinateInterval(name, estimates[j], *fit.interval(j)) for j, name in enumerate(names)]
    return ProcedureFit(procedure, fit, coordinates)


def _coordinate_names(loss: Loss, columns: Sequence[str], size: int) -> list[str]:
    """Return a name for each coordinate of theta, which is one number, a regression's coefficients, or centroids."""
    if size == 1:
        return [f"log-odds of {columns[0]}" if loss.label == "logistic" else columns[0]]
    if loss.response:
        return ["intercept", *columns[:-1]]
    return [f"{column} of centroid {k + 1}" for k in range(size // len(columns)) for column in columns]
