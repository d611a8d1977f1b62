"""Observations from a file: resampled, or used as they are."""

import hashlib
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from gue_sim.core.arrays import Array
from gue_sim.core.part import OPTIONAL, Count, Real
from gue_sim.core.rounding import constant, resolution
from gue_sim.engine.distributions.base import Distribution
from gue_sim.engine.losses.base import Loss
from gue_sim.engine.losses.location import Quantile
from gue_sim.errors import BadInput, Unsuitable


@dataclass(frozen=True)
class Empirical(Distribution):
    """Rows of a file, drawn with replacement. The truth is the minimiser of the loss over all the rows.

    The file is read once, by the process that sets up the study. Workers receive the numbers.

    Parameters
    ----------
    path : str
        A text file, a workbook or a Parquet file.
    column : str, int or sequence of them
        The columns to use, with any response last.
    sheet : str or int, optional
        The sheet of a workbook.
    rows : int, optional
        Read only this many rows.
    encoding, delimiter, decimal, layout : str, optional
        How a text file is written, where that cannot be told from the file.
    missing : str, float or sequence of them, optional
        Further marks of a missing value.
    extract : dict
        For a column, a regular expression whose first match is the number.

    Examples
    --------
    >>> from pathlib import Path
    >>> from gue_sim.distributions import Empirical
    >>> _ = Path("pay.csv").write_text("pay\\n10\\n20\\n60\\n")
    >>> Empirical("pay.csv", "pay").support()
    (10.0, 60.0)
    """

    path: str | None = None
    column: str | int | tuple[str | int, ...] | None = None
    sheet: str | int | None = None
    rows: Count | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    missing: str | float | tuple[str | float, ...] | None = None
    extract: dict[str, str] = field(default_factory=dict)
    layout: str | None = field(default=None, kw_only=True, metadata=OPTIONAL)

    def validate(self) -> None:
        if self.column is None:
            raise BadInput("Name the file's column with distribution.column=NAME, or several as a list.")
        if len(self.points) < 2:
            raise BadInput(f"The data have {len(self.points)} usable row(s), and a study needs at least 2.")

    def file(self) -> Any:
        """Return the path of the file to read."""
        if self.path is None:
            raise BadInput("Name the file with distribution.path=FILE.")
        return self.path

    @cached_property
    def table(self) -> Any:
        """The `Table` that the reader makes from the file, with its values and notes."""
        from gue_sim.data.reader import read_columns

        options = ("sheet", "rows", "encoding", "delimiter", "decimal", "missing", "extract", "layout")
        names = [str(name) for name in (self.column if isinstance(self.column, tuple) else [self.column])]
        file = self.file()
        try:
            return read_columns(file, names, **{option: getattr(self, option) for option in options})
        except BadInput as error:  # the reader names its options as `infer` takes them
            keys = rf"(?<![.\w])(column|{'|'.join(options)})="
            raise BadInput(re.sub(keys, r"distribution.\1=", str(error))) from None

    @cached_property
    def points(self) -> Array:
        """The rows that samples are taken from, shaped (m, d)."""
        return self.table.values

    @property
    def columns(self) -> int:
        return self.points.shape[1]

    def sample(self, rng: Generator, n: int) -> Array:
        return self.points[rng.integers(len(self.points), size=n)]

    def true_minimiser(self, loss: Loss) -> Array:
        loss.check_data(self.points)
        return loss.compiled().estimation.empirical_minimiser(self.points)

    def std(self) -> float:
        if self.columns > 1 or constant(self.points.min(), self.points.max()):
            raise self.lacks("known variance")
        return float(self.points.std())

    def support(self) -> tuple[float, float]:
        return float(self.points[:, 0].min()), float(self.points[:, 0].max())

    def quantile(self, q: float) -> float:
        return float(np.quantile(self.points[:, 0], q))

    def quantile_range(self, q: float) -> tuple[float, float]:
        rank, pair = Quantile(q).ranks(np.array(len(self.points)))
        ordered = np.sort(self.points[:, 0])
        low, high = ordered[rank], ordered[rank + pair]
        return float(low), float(high if high - low > resolution(low, ordered[0], ordered[-1]) else low)

    def atoms(self) -> tuple[Array, Array]:
        return self.points, np.ones(len(self.points))

    def notes(self) -> list[str]:
        return list(self.table.notes)

    def digest(self) -> str:
        return hashlib.sha256(self.points.tobytes()).hexdigest()[:16]


@dataclass(frozen=True)
class Observed(Empirical):
    """A file's rows as they are, in every replication. Only a procedure's own random draws differ between them.

    Parameters
    ----------
    path, column, sheet, rows, encoding, delimiter, decimal, missing, extract, layout
        As for `Empirical`.
    url, sha256 : str, optional
        Without `path`, the file is downloaded from `url` and checked against `sha256`.
    below : float, optional
        Keep the rows whose first column is less than this.
    standardise : bool
        Scale the first column of the kept rows to mean 0 and standard deviation 1.
    shuffle : bool
        Give each replication its own order.
    truth : float or sequence of float, optional
        The true theta. By default it is the minimiser of the loss over the rows.

    Examples
    --------
    >>> from pathlib import Path
    >>> from gue_sim.distributions import Observed
    >>> _ = Path("pay.csv").write_text("pay\\n10\\n20\\n60\\n")
    >>> Observed("pay.csv", "pay", below=50).length
    2
    """

    url: str | None = None
    sha256: str | None = None
    below: Real | None = None
    standardise: bool = False
    shuffle: bool = False
    truth: Real | tuple[Real, ...] | None = None

    is_independent: ClassVar[bool] = False

    def file(self) -> Any:
        from gue_sim.data.download import fetch

        if self.path is None and not (self.url and self.sha256):
            raise BadInput("Name the file with data.path=FILE, or give distribution.url and distribution.sha256.")
        if self.path is not None:
            pinned = self.url and Path(self.path).is_dir()
            return Path(self.path, str(self.url).rpartition("/")[2]) if pinned else self.path
        try:
            return fetch(str(self.url), str(self.sha256))
        except BadInput as error:  # Unsuitable skips this experiment, and lets any others run
            raise Unsuitable(str(error)) from None

    @cached_property
    def points(self) -> Array:
        values = self.table.values
        points = values[values[:, 0] < (np.inf if self.below is None else self.below)]
        if self.standardise and len(points):
            points[:, 0] = (points[:, 0] - points[:, 0].mean()) / (points[:, 0].std() or 1)
        return points

    @property
    def length(self) -> int:
        return len(self.points)

    def sample(self, rng: Generator, n: int) -> Array:
        return (rng.permutation(self.points) if self.shuffle else self.points)[:n]

    def true_minimiser(self, loss: Loss) -> Array:
        loss.check_data(self.points)
        return super().true_minimiser(loss) if self.truth is None else np.atleast_1d(self.truth)

    def minimisers(self, loss: Loss, truth: Array) -> tuple[float, float] | None:
        return super().minimisers(loss, truth) if self.truth is None else None

    def notes(self) -> list[str]:
        note = "Every replication has the same rows, so coverage is a share of random seeds, not of samples."
        return [*super().notes(), note]
