"""The names that an experiment gives to labels in its figures, such as "before 1980" for distribution_below=1980."""

from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from gue_sim.analysis.layout import names_for_readers
from gue_sim.analysis.wording import MISSING, label, lookup_key

_ATTRIBUTE = "_display_names"

DisplayNames = Mapping[str, Mapping[Any, Any]]  # for each dimension or factor, the name of each label


def with_display_names(ds: xr.Dataset, names: DisplayNames) -> xr.Dataset:
    """The results with these names attached. The labels themselves stay as they are."""
    by_text = {dim: {lookup_key(value): label(name) for value, name in own.items()} for dim, own in names.items()}
    return ds.assign_attrs({_ATTRIBUTE: by_text})


def with_names_for_missing(ds: xr.Dataset, factors: Iterable[str]) -> xr.Dataset:
    """The results with a name such as "no kind" for the entries that have no value of these factors."""
    names = dict(ds.attrs.get(_ATTRIBUTE, {}))
    for factor in factors:
        names[factor] = dict.fromkeys(["", MISSING], f"no {factor}") | names.get(factor, {})
    return ds.assign_attrs({_ATTRIBUTE: names})


def display_name(ds: xr.Dataset, dim: str, value: object) -> str | None:
    """The name that was given to this label of a dimension or factor, if any."""
    return ds.attrs.get(_ATTRIBUTE, {}).get(dim, {}).get(lookup_key(value))


def tick_text(ds: xr.Dataset, dim: str, value: object) -> str:
    """The name that was given to this label, or else the label itself."""
    return display_name(ds, dim, value) or label(value)


def tick_texts(ds: xr.Dataset, dim: str) -> list[str]:
    """A text for each position along a dimension, which lists the values of its factors if it has any."""
    columns = [[tick_text(ds, name, value) for value in ds[name].values.flat] for name in names_for_readers(ds, [dim])]
    return [", ".join(texts) for texts in zip(*columns, strict=True)]
