"""Finds the stored cells that a fault of an earlier release may have touched. It errs towards finding too many."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gue_sim.core.arrays import Array
from gue_sim.core.manifest import Entry, text
from gue_sim.core.records import Records, flatten
from gue_sim.errors import Unsuitable
from gue_sim.runner.cell import Cell
from gue_sim.user.arguments import Parameters, bound_keywords, second_argument_is_level, shown_name

REVISION = 2
"""This rises with each release that corrects numbers. A cell records the revision that computed or last checked it."""

UNCHECKED = "it runs your own code or reads your file, which only a run that includes this cell can check"

_LOCATIONS = {"Squared", "Absolute", "Quantile"}
_SAFE_ON_TIES = {
    *_LOCATIONS,
    *("Hinge", "Savage", "Online", "Offline", "EmpiricalBernstein", "Catoni"),
    *("Fixed", "Uniform", "FirstMiss", "Selection"),
}


def may_concern(entry: Entry) -> bool:
    """Whether a correction since the entry's revision could apply. Revision 2 concerns the user's code alone."""
    return not entry.revision or entry.has_user_code


def judges(entry: Entry, key: str) -> bool:
    """Whether a setting that differs is for `suspicion` to judge. The first release misread some data files."""
    return not entry.revision and key == "distribution.data"


def suspicion(entry: Entry, cell: Cell | Unsuitable, settings: Records, sizes: list[int]) -> str | None:
    """Return why the stored numbers may differ from those that the cell gives today, or None if they cannot."""
    if isinstance(cell, Unsuitable):
        return f"it is no longer accepted: {str(cell).removesuffix('.')}"
    if reason := next(_of_arguments(cell, settings), None):
        return reason
    return None if entry.revision else _of_first_release(entry, cell, settings, sizes)


def _of_arguments(cell: Cell, settings: dict[str, Any]) -> Iterator[str]:
    """Before revision 2, the level and the factors replaced values that the user had bound or given as a default."""
    factors = settings.get("design", {}) if "generator" in settings else None
    if generator := getattr(cell.scenario.generator, "function", None):
        for name in bound_keywords(generator) & {"n", *(factors or ())}:
            yield f"the value of {name} that you bound to the generator was replaced"
    for function in cell.procedure.functions:
        parameters = Parameters(function, leading=1)
        for name in parameters.bound & {"alpha", "rng", *(() if factors is None else ("n", *factors))}:
            yield f"the value of {name} that you bound to {shown_name(function)} was replaced"
        second = parameters.positional[1:2]
        got_level = factors is None and "alpha" not in parameters.names and second and second != ["rng"]
        if got_level and not second_argument_is_level(function, None):
            yield f"{shown_name(function)} was given the level as its argument {second[0]}"


def _of_first_release(entry: Entry, cell: Cell, settings: Records, sizes: list[int]) -> str | None:
    now = flatten(settings)
    if flatten(entry.settings).get("distribution.data") != now.get("distribution.data"):
        return "its file gives other numbers: it has changed, or it was misread"
    if any(key.endswith(".code_state") for key in now):
        return "your code holds an object whose contents could change unnoticed"
    n = min(max(sizes), 10_000) if cell.nested else max(sizes)
    try:
        z = cell.scenario.generator.draw(cell.scenario.seed, np.arange(math.ceil(1000 / n)), n).z
    except Exception:
        return "its data cannot be drawn to check it"
    data = _Data.of(z.reshape(-1, z.shape[2]))
    procedure = next(key.removeprefix("procedures.") for key in settings if key.startswith("procedures."))
    parts = _Parts.of(replace(entry, settings=settings), procedure)
    reasons = *_of_truth(entry, cell, data), *_of_user_code(cell, parts, data), *_of_engine(parts, data)
    return next(iter(reasons), None)


class _Data(NamedTuple):
    """The ties, spread and origin of a sample's columns, apart from any class labels."""

    z: Array
    tied: bool
    spread: Array
    offset: float
    """The greatest distance of a column's median from 0, in units of that column's spread."""
    reach: float
    """The greatest distance of a value from its column's median, in the same units."""

    @classmethod
    def of(cls, z: Array) -> "_Data":
        labelled = z.shape[1] > 1 and np.isin(z[:, -1], (-1, 0, 1)).all()
        x = np.sort(z[:, :-1] if labelled else z, axis=0)
        low, middle, high = np.quantile(x, [0.05, 0.5, 0.95], axis=0)
        spread = np.where(high > low, high - low, np.maximum(np.ptp(x, axis=0), 1e-300))
        tied = ((np.diff(x, axis=0) <= 1e-9 * spread).mean(axis=0) > 0.01).any()
        return cls(z, bool(tied), spread, (np.abs(middle) / spread).max(), (np.abs(x - middle) / spread).max())

    @property
    def awkward(self) -> bool:
        return self.offset > 100 or not ((self.spread > 1e-3) & (self.spread < 1e3)).all()


class _Parts(NamedTuple):
    """The class name of each part, or "own" for the user's code, and the parts' settings by keys such as `loss.k`."""

    names: dict[str, str]
    settings: dict[str, Any]

    @classmethod
    def of(cls, entry: Entry, procedure: str) -> "_Parts":
        records = {group: entry.settings[group] for group in ("distribution", "loss", "stopping", "selection")}
        records["procedure"] = entry.settings[f"procedures.{procedure}"]
        if calibrator := entry.calibrator_settings(procedure):
            records["calibrator"] = calibrator
        names = {
            g: "own" if "code" in record else record["_target_"].rpartition(".")[2] for g, record in records.items()
        }
        return cls(names, flatten(records))


def _of_truth(entry: Entry, cell: Cell, data: _Data) -> Iterator[str]:
    truth = np.asarray(cell.scenario.target.truth)
    scale = np.abs(truth) + min(1.0, data.spread.min())
    if not (np.abs(truth - entry.truth) <= 1e-9 * scale).all():
        yield f"its truth was {text(entry.truth)}, and is {text(truth.tolist())}"


def _of_user_code(cell: Cell, parts: _Parts, data: _Data) -> Iterator[str]:
    names = parts.names
    generator: Any = cell.scenario.generator  # the first release had only distributions with losses
    if names["distribution"] == "own" and not getattr(generator.distribution, "is_independent", True):
        yield "your distribution's dependent rows were drawn in pieces"
    if names["stopping"] == "own":
        yield "your stopping rule's edits to its data reached its later calls"
    for loss in [generator.loss] if names["loss"] == "own" else ():
        if not hasattr(loss, "may_mix_observations") or loss.may_mix_observations(data.z[:100]):
            yield "your loss was called on whole arrays, which may have mixed observations"
        searched = loss.n_parameters(data.z.shape[1]) > 1 and not getattr(loss, "estimator", None)
        distant = np.abs(np.asarray(cell.scenario.target.truth)).max() > 1e3 * data.spread[0]
        if searched or distant or np.isfinite(loss.bounds).all():
            yield "the numerical search for your loss's estimate and set has been corrected"


def _of_engine(parts: _Parts, data: _Data) -> Iterator[str]:
    names, settings = parts
    loss, procedure = names["loss"], names["procedure"]
    inexact = {name for group, name in names.items() if group == "loss" or (group != "distribution" and name != "own")}
    if data.tied and not inexact <= _SAFE_ON_TIES:
        yield "rounding decided between tied values"
    robust = loss in (*_LOCATIONS, "Threshold")
    if (data.offset > 1e9 or data.reach > 1e6) if robust else data.awkward:
        yield "its results depended on the origin or unit of the data"
    if names["selection"] == "TukeyFences" and data.spread.min() < 1e-5:
        yield "its fences were wrong in such small units"
    if settings.get("distribution.name") in ("vonmises", "vonmises_line", "wrapcauchy"):
        yield "scipy's moments and quantiles of a circular distribution are not those of its draws"
    if loss == "KMeans" and settings["loss.k"] > 1:
        yield "centroids were sorted, not matched to the true ones"
    if loss == "Savage":
        yield "a narrow slice of a savage set could be missed"
    if loss == "QuantileRegression" and data.z.shape[1] > 2:
        yield "the choice among exact fits to a few rows depended on the origin"
    if settings.get("calibrator.family", "norm") not in ("norm", "expon", "laplace", "uniform"):
        yield "the family's fit depended on the unit of the data"
    if procedure == "Catoni" and (settings["procedure.variance"] or data.z.var()) > 20:
        yield "the ends of its sets were not found precisely"
