"""`ds.gue`: summaries, comparisons, tables and plots of results. Importing this module registers it.

The rest of the analysis is imported on first use, so that registering costs nothing.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from gue_sim.analysis.filters import Where
    from gue_sim.analysis.user_measures import Function, Functions


@xr.register_dataset_accessor("gue")
class Analysis:
    """The methods of `ds.gue`, for results or a selection of them.

    `table`, `verdicts` and most plots also take a summary.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def summary(
        self,
        *,
        over: str | Sequence[str] | None = None,
        measures: Functions = None,
        where: Where = None,
        complete: bool = False,
        client: Any = None,
    ) -> xr.Dataset:
        """Compute every measure with its Monte Carlo standard error. This is the same as `gue_sim.summarize(ds)`.

        Parameters
        ----------
        over : str or list of str, optional
            "estimand", factors, or both. Each replication is reduced over them first, which gives measures such as
            `fdr`, `fwer` and `simultaneous_coverage`.
        measures : mapping from names to functions, optional
            Your own measures. Each receives the factors that it names, and the variables that it names as 1-D arrays
            over one cell's finished replications. It returns a number. `NAME_mcse` comes from a seeded bootstrap.
        where : xarray.DataArray of bool, optional
            Keeps the finished replications where it is true, as in ``ds.se < 10``. `excluded` counts the others.
        complete : bool, default False
            Keeps only the replications that every procedure finished.
        client : dask.distributed.Client, optional
            A Dask client whose workers read and summarise the cells.

        Returns
        -------
        xarray.Dataset

        Examples
        --------
        >>> import gue_sim, pandas as pd
        >>> rows = pd.DataFrame({"b": [0.1, -0.4, 0.9, 2.2], "s": 1.0})
        >>> ds = gue_sim.from_frame(rows, truth=0, estimate="b", se="s")
        >>> ds.gue.summary().coverage.item()
        0.75
        >>> largest = {"largest_error": lambda estimate, truth: abs(estimate - truth).max()}
        >>> summary = ds.gue.summary(measures=largest, where=ds.estimate < 2)
        >>> summary.largest_error.item(), summary.excluded.item()
        (0.9, 1)
        """
        from gue_sim.analysis.summary import summarize

        return summarize(self._ds, over=over, measures=measures, where=where, complete=complete, client=client)

    def frame(self) -> pd.DataFrame:
        """Return a table with one row for each finished replication, procedure, estimand and level.

        Returns
        -------
        pandas.DataFrame
            Its columns are the labels, `replication`, each variable that has values, and `truth`. For results
            larger than memory, use `python -m gue_sim export OUT FILE`.

        Examples
        --------
        >>> import gue_sim, pandas as pd
        >>> ds = gue_sim.from_frame(pd.DataFrame({"b": [0.1, 2.2], "s": 1.0}), truth=0, estimate="b", se="s")
        >>> ds.gue.frame()[["replication", "estimate", "covered"]]
           replication  estimate  covered
        0            0       0.1      1.0
        1            1       2.2      0.0
        """
        from gue_sim.analysis.to_frame import frame

        return frame(self._ds)

    def compare(
        self,
        first: object,
        second: object,
        *,
        dim: str = "procedure",
        measures: Functions = None,
        where: Where = None,
        complete: bool = False,
    ) -> xr.Dataset:
        """Compute paired differences, first minus second, over the replications that both have finished.

        Parameters
        ----------
        first, second : label
            Two labels of `dim`.
        dim : str, default "procedure"
            The dimension to compare along.
        measures : mapping from names to functions, optional
            Your own measures, as in `summary`. The standard errors of their differences come from resampling the pairs.
        where : xarray.DataArray of bool, optional
            Keeps the pairs in which it is true for both. `excluded` counts the others.
        complete : bool, default False
            Keeps only the replications that every procedure finished, including those that are not compared.

        Returns
        -------
        xarray.Dataset
            `NAME_difference` for each measure that is a mean and each of your own, and `relative_precision`: the
            percentage by which the first estimate's precision exceeds the second's. Each has its standard error, with
            `_mcse` appended.

        Examples
        --------
        >>> import gue_sim, pandas as pd
        >>> rows = pd.DataFrame({"method": list("aaabbb"), "id": [1, 2, 3, 1, 2, 3], "b": [0, 1, 2, 0, 2, 4]})
        >>> ds = gue_sim.from_frame(rows, truth=1, estimate="b", procedure="method", replication="id")
        >>> difference = ds.gue.compare("a", "b")
        >>> difference.bias_difference.item(), difference.relative_precision.item()
        (-1.0, 300.0)
        """
        from gue_sim.analysis.comparison import compare

        return compare(self._ds, first, second, dim, measures, where, complete)

    def verdicts(
        self, measure: str = "coverage", *, error_rate: float = 0.05, tolerance: float | None = None
    ) -> xr.Dataset:
        """Test which coverages are below nominal, by exact binomial tests with Holm's adjustment.

        Parameters
        ----------
        measure : {"coverage", "always_coverage"}
            Whether to test the coverage of the final set, or of all the sets up to it at once.
        error_rate : float, default 0.05
            The bound on the probability of any false verdict, over all the cells, sample sizes and levels.
        tolerance : float, optional
            Also test which coverages exceed nominal minus this, with the same bound on false verdicts.

        Returns
        -------
        xarray.Dataset
            The measure, with `p_value`, `p_adjusted`, `undercovers` and `verdict`. A tolerance adds `p_valid`,
            `p_valid_adjusted`, `valid`, and `replications_needed` for the cells that neither test decides.

        Examples
        --------
        >>> import gue_sim, pandas as pd
        >>> ds = gue_sim.from_frame(pd.DataFrame({"b": range(10), "s": 1.0}), truth=0, estimate="b", se="s")
        >>> ds.gue.verdicts().verdict.item()
        'undercovers'
        """
        from gue_sim.analysis.verdicts import verdicts

        return verdicts(self.summary(), measure, error_rate, tolerance)

    def table(
        self,
        *measures: str | Function | Mapping[str, Function],
        over: str | Sequence[str] | None = None,
        across: str | Sequence[str] | None = None,
        format: str = "markdown",
        context: bool = True,
        digits: int | Mapping[str, int] | None = None,
        labels: Mapping[Any, Any] | None = None,
        caption: str | None = None,
    ) -> str:
        """Format measures as a table whose entries read `value (Monte Carlo standard error)`.

        Parameters
        ----------
        *measures : str, function, or mapping from names to functions
            Variables of the summary, or your own measures as in `summary`. By default coverage or, if there is none,
            the rejections or the estimates.
        over : str or list of str, optional
            Tabulate the summary over "estimand", factors, or both, as `summary` computes it.
        across : str or list of str, optional
            A dimension or factor whose labels become columns. A list gives a column for each combination of labels,
            under a row of headings for each name.
        format : {"markdown", "latex", "csv"}
            LaTeX needs the booktabs package.
        context : bool, default True
            Add the columns without which the measures could mislead: beside coverage, the time-uniform coverage, the
            median width, and the share of unbounded sets where it passes 1%; the mean stopping time under a stopping
            rule; and whose estimate it is, where it is not the procedure's own.
        digits : int or mapping, optional
            The number of decimals, for all measures or by measure. By default the standard errors decide it.
        labels : mapping, optional
            New names, as plain text, for measures, factors and values: `{"bias": "Bias", "t": "Student"}`. A mapping
            under a factor's name renames that factor's values alone: `{"rho": {0: "independent"}}`.
        caption : str, optional
            The caption, as plain text. It puts a LaTeX table in a `table` environment.

        Returns
        -------
        str
            A notebook shows it as a table. Print it to see its text.

        Examples
        --------
        >>> import gue_sim, pandas as pd
        >>> rows = pd.DataFrame({"method": "z", "b": [0.1, -0.4, 0.9, 2.2]})
        >>> ds = gue_sim.from_frame(rows, truth=0, estimate="b", procedure="method")
        >>> print(ds.gue.table("bias", format="csv"), end="")
        procedure,alpha,done,bias
        z,0.05,4,0.70 (0.57)
        """
        from gue_sim.analysis.excerpt import chosen_table
        from gue_sim.analysis.formats import formatted
        from gue_sim.analysis.table_options import TableOptions
        from gue_sim.analysis.user_measures import names_and_functions

        names, functions = names_and_functions(self._ds, measures)
        summary = self.summary(over=over, measures=functions)
        options = TableOptions.checked(summary, labels, digits)
        return formatted(chosen_table(summary, names, across, context, options), format, caption)

    @property
    def plot(self) -> Plots:
        """The figures, such as `ds.gue.plot.measure("coverage", x="n")`. `dir(ds.gue.plot)` lists the kinds."""
        return Plots(self._ds)


class Plots:
    """The methods of `ds.gue.plot`. Each draws one kind of figure and returns a matplotlib Figure."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def __dir__(self) -> list[str]:
        from gue_sim.analysis.plots.kinds import KINDS

        return list(KINDS)

    def __getattr__(self, kind: str) -> Callable[..., Figure]:
        from gue_sim.analysis.measures import users_measures_in
        from gue_sim.analysis.plots.kinds import KINDS, OF_SUMMARY
        from gue_sim.analysis.plots.options import check_options, signature_of
        from gue_sim.analysis.plots.replications import with_cell_summaries
        from gue_sim.analysis.summary import summarize
        from gue_sim.analysis.user_measures import names_and_functions
        from gue_sim.errors import BadInput, unknown

        if kind not in KINDS:
            raise AttributeError(unknown("plot", kind, KINDS))
        signature = signature_of(KINDS[kind])

        @functools.wraps(KINDS[kind])
        def plot(*arguments: Any, **options: Any) -> Figure:
            options, functions = {**signature.bind_partial(*arguments).arguments, **options}, dict[str, Any]()
            if "measure" in options:
                names, functions = names_and_functions(self._ds, [options["measure"]])
                if len(names) != 1:
                    raise BadInput(f"A plot shows one measure, but it was given {len(names)}.")
                options["measure"] = names[0]
            check_options(kind, KINDS[kind], options, [*functions, *users_measures_in(self._ds)])
            source = summarize(self._ds, measures=functions) if kind in OF_SUMMARY else with_cell_summaries(self._ds)
            return KINDS[kind](source, **options)

        plot.__name__ = plot.__qualname__ = kind
        plot.__signature__ = signature  # type: ignore[attr-defined]
        return plot
