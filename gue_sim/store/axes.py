"""The checks that a manifest's outputs can be stored together as the arrays of one Dataset."""

from collections import Counter
from collections.abc import Collection, Iterable

from gue_sim.core.manifest import Manifest
from gue_sim.core.outputs import ESTIMAND, Output
from gue_sim.errors import BadInput
from gue_sim.store.chunks import ArraySpec

FLOAT_TYPES = ("float16", "float32", "float64")


def check_axes(manifest: Manifest, derived: Iterable[ArraySpec], array_names: Collection[str]) -> None:
    """Raise BadInput unless every output can be stored, and each name of an axis has one length and one meaning.

    `derived` are the arrays that do not hold results, such as the truth. `array_names` names all the store's arrays.
    """
    lengths = {dim: (size, spec.name) for spec in derived for dim, size in zip(spec.dims, spec.shape, strict=True)}
    _check_estimands(manifest)
    for output in manifest.variables.values():
        _check_output(output, manifest)
        names = [axis.name for axis in output.axes]
        for name, length in zip(names, manifest.axis_lengths(output), strict=True):
            is_taken = name in ("", "n", "replication", "step") or name in array_names or names.count(name) > 1
            if is_taken and not _has_own_length(name, output, manifest):
                raise BadInput(
                    f"'{output.name}' cannot have an axis called '{name}', since the store uses that name for another "
                    "dimension or variable. Give the axis another name."
                )
            other_length, other = lengths.setdefault(name, (length, output.name))
            if length != other_length:
                raise BadInput(
                    f"The axis '{name}' has length {length} in '{output.name}', but {other_length} in '{other}'. An "
                    "axis has one length in a store, so give one of the two another name."
                )


def _has_own_length(axis_name: str, output: Output, manifest: Manifest) -> bool:
    """Whether an output's axis is one of the store's own, whose length the manifest gives."""
    if output.is_path:
        return axis_name in manifest.trailing
    return axis_name == ESTIMAND.name and manifest.has_estimand_axis and output.axes == (ESTIMAND,)


def _check_estimands(manifest: Manifest) -> None:
    """Refuse two estimands that a Dataset would show under one label, as it would 0 and "0"."""
    labels = manifest.coordinate("estimand") if manifest.has_estimand_axis else []
    for label in (label for label, count in Counter(labels).items() if count > 1):
        raise BadInput(
            f"One estimand is labelled with the number {label}, and another with the text '{label}'. Label them in "
            "the same way throughout the study and its store."
        )


def _check_output(output: Output, manifest: Manifest) -> None:
    if output.dtype not in FLOAT_TYPES:
        raise BadInput(
            f"'{output.name}' has the type {output.dtype}, but results that are not computed are stored as NaN. "
            f"Choose from: {', '.join(FLOAT_TYPES)}."
        )
    if output.is_path and len(output.axes) != 1:
        raise BadInput(f"The path '{output.name}' has {len(output.axes)} axes. Give it exactly one.")
    for name, length in output.axes:
        if not (_has_own_length(name, output, manifest) if length is None else length >= 1):
            raise BadInput(f"The axis '{name}' of '{output.name}' has length {length}. Give it a length of 1 or more.")
