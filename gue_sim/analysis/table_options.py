"""The options of `ds.gue.table` that change how a table reads: new names, and the number of decimals."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import xarray as xr

from gue_sim.analysis.cells import stored_labels
from gue_sim.analysis.layout import label_names
from gue_sim.analysis.measures import COUNTS, MEASURES, measure_for_heading, measures_of
from gue_sim.analysis.wording import label, lookup_key
from gue_sim.errors import BadInput, unknown

MAX_DIGITS = 15
_LABELS_EXAMPLE = "labels={'bias': 'Bias', 'n': 'Sample size', 'procedure': {'t': 'Student'}}"


@dataclass(frozen=True)
class TableOptions:
    """The user's choices for one table, checked against its summary."""

    headings: Mapping[str, str] = field(default_factory=dict)
    """The new name of each measure, count, dimension or factor that has one."""
    values: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For a dimension or factor, the new names of its labels, by their `lookup_key`."""
    digits: Mapping[str, int] = field(default_factory=dict)
    """The number of decimals of each measure that is not rounded by its standard error."""

    @classmethod
    def checked(cls, summary: xr.Dataset, labels: Any, digits: Any) -> "TableOptions":
        """Read the arguments `labels` and `digits`. Raises BadInput if they name something that the results lack."""
        headings, values = ({}, {}) if labels is None else _new_names(summary, labels)
        return cls(headings, values, {} if digits is None else _decimals(summary, digits))

    def heading(self, name: str) -> str:
        return self.headings.get(name, name)

    def value_name(self, name: str, value: object) -> str | None:
        """Return the new name of one label of a dimension or factor, or None if it has none."""
        return self.values[name].get(lookup_key(value)) if name in self.values else None


DEFAULT_OPTIONS = TableOptions()


def _decimals(summary: xr.Dataset, digits: Any) -> dict[str, int]:
    measures = _measure_names(summary)
    by_measure = digits if isinstance(digits, Mapping) else dict.fromkeys(map(str, summary.data_vars), digits)
    for name, count in by_measure.items():
        if measure_for_heading(name) not in (*measures, *summary.data_vars):
            raise unknown("measure for digits called", name, measures)
        if isinstance(count, bool) or not isinstance(count, Integral) or not 0 <= int(count) <= MAX_DIGITS:
            raise BadInput(
                f"digits={digits!r} is not a number of decimals from 0 to {MAX_DIGITS}. "
                "Write digits=3, or digits={'coverage': 3, 'bias': 2}."
            )
    counts = {*COUNTS, *(measure.count for measure in measures_of(summary).values())}
    counts |= {str(name) for name, values in summary.items() if values.dtype.kind != "f"}
    return {measure_for_heading(name): int(count) for name, count in by_measure.items() if name not in counts}


def _new_names(summary: xr.Dataset, labels: Any) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """Split `labels` into the new names of columns, and those of the values of each dimension or factor."""
    if not isinstance(labels, Mapping):
        raise BadInput(f"labels={labels!r} is not a mapping from names to new names, such as {_LABELS_EXAMPLE}.")
    known = _known_values(summary)
    columns = [*known, *_measure_names(summary)]
    headings: dict[str, str] = {}
    values: dict[str, dict[str, str]] = {}
    # The mappings come last, so that a name for one factor's value overrides a name for that value in every factor.
    for key, new in sorted(labels.items(), key=lambda item: isinstance(item[1], Mapping)):
        if isinstance(new, Mapping):
            if key not in known:
                raise unknown("dimension or factor for labels called", key, known)
            for value, name in new.items():
                if lookup_key(value) in known[key]:
                    values.setdefault(key, {})[lookup_key(value)] = _text(value, name)
                elif value == key:
                    headings[key] = _text(value, name)
                else:
                    raise unknown(f"{key} for labels called", value, known[key].values())
        elif key in known:
            headings[key] = _text(key, new)
        elif measure_for_heading(key) in summary.data_vars:
            headings[measure_for_heading(key)] = _text(key, new)
        elif owners := [name for name in known if lookup_key(key) in known[name]]:
            for name in owners:
                values.setdefault(name, {})[lookup_key(key)] = _text(key, new)
        elif measure_for_heading(key) not in columns:
            choices = [*known, *(text for own in known.values() for text in own.values()), *columns]
            raise unknown("measure, factor or value for labels called", key, dict.fromkeys(choices))
    for name, own in values.items():
        _check_distinct(name, [own.get(key, text) for key, text in _texts(summary[name].values.flat).items()])
    return headings, values


def _known_values(summary: xr.Dataset) -> dict[str, dict[str, str]]:
    """Return the labels of each dimension and factor, by their `lookup_key`.

    Those of the whole store are included, so that one mapping of names serves the tables of several selections.
    """
    known = {name: _texts(summary[name].values.flat) for name in label_names(summary)}
    for name, values in stored_labels(summary).items():
        known[name] = known.get(name, {}) | _texts(values)
    return known


def _texts(values: Iterable[object]) -> dict[str, str]:
    return {lookup_key(value): label(value) for value in values}


def _measure_names(summary: xr.Dataset) -> list[str]:
    """Return the summary's variables other than standard errors, followed by the usual measures that it lacks."""
    return list(dict.fromkeys([*(str(name) for name in summary if not str(name).endswith("_mcse")), *MEASURES]))


def _text(old: object, new: object) -> str:
    if not isinstance(new, str | Real):
        raise BadInput(f"labels gives {old!r} the name {new!r}, which is not text. Write it as in {_LABELS_EXAMPLE}.")
    return label(new)


def _check_distinct(name: str, texts: Sequence[str]) -> None:
    for text, count in Counter(texts).items():
        if count > 1:
            raise BadInput(f"With these labels, {count} values of {name} would read '{text}'. Give each its own name.")
