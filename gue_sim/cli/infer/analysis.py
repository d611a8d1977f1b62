"""The work of `infer`: read the file, fit the GUe-values and any betting set, and measure their sets."""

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
    """One coordinate of theta: its estimate, and the ends of the set along it."""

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
    """What one procedure found."""

    procedure: str
    fit: Fit
    coordinates: list[CoordinateInterval]

    @property
    def rates(self) -> np.ndarray:
        """One for each observation (online), just one (offline), or none (betting)."""
        return np.atleast_1d(getattr(self.fit, "omega", []))


@dataclass(frozen=True)
class InferResult:
    request: InferRequest
    table: Table
    design: DesignMatrix  # With its rows in the order in which they were used.
    loss: Loss
    calibrator: Calibrator
    outcomes: dict[str, ProcedureFit]  # Those of PROCEDURES that apply.
    refusals: dict[str, Unsuitable]  # Why the calibrator does not suit one of them.

    @property
    def extent_kind(self) -> str:
        return self.loss.solver.kind(len(self.design.names))

    @property
    def level(self) -> str:
        return f"{100 * (1 - self.request.alpha):.12g}%"


def analyse(request: InferRequest, say: Callable[[str], None]) -> InferResult:
    """The reader's notes go to `say` at once: they may explain an error that follows."""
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
    """Betting joins in where its sets need nothing more: for a quantile, or once the data have bounds."""
    fits: dict[str, Callable[..., Fit]] = {"online": partial(online, calibrator=calibrator)}
    fits["offline"] = partial(offline, calibrator=calibrator)
    if loss.functional == "quantile" or request.bounds is not None:
        fits["betting"] = partial(betting, bounds=request.bounds)
    return fits


def _check_response(request: InferRequest, loss: Loss) -> None:
    """Which column is the response is never left to their order."""
    if loss.response and not request.has_response and not (loss.covariates_optional and len(request.columns) == 1):
        raise BadInput(f"loss={loss.label} needs covariates and a response. Name them as x=[a,b] y=c.")
    if request.has_response and not loss.response:
        raise BadInput(
            f"loss={loss.label} has no response. Name its data with column=NAME, "
            "or choose a loss that has one, such as loss=quantile_regression."
        )


def _read_table(request: InferRequest) -> Table:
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
    """True for the columns that the user says are categories, and None for those that may be, if they are text."""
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
    """theta is on the scale of the first column, or is a line's coefficients, or a list of centroids."""
    if size == 1:
        return [f"log-odds of {columns[0]}" if loss.label == "logistic" else columns[0]]
    if loss.response:
        return ["intercept", *columns[:-1]]
    return [f"{column} of centroid {k + 1}" for k in range(size // len(columns)) for column in columns]
