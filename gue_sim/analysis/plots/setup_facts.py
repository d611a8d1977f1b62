"""Facts about how a study was set up that change what its figures mean, read from the store's manifest.

Results that were made elsewhere have no manifest, so none of these facts is known to hold for them.
"""

from collections.abc import Callable

import xarray as xr

from gue_sim.analysis.cells import CellRecord, cell_records, per_cell
from gue_sim.analysis.nulls import has_only_true_nulls


def has_fixed_data(ds: xr.Dataset) -> xr.Variable:
    """Whether each cell has the same observations in every replication, as with `distribution=observed`.

    A share of such replications is a share of random seeds, which the nominal level says nothing about.
    """
    return _for_each_scenario(ds, _reads_fixed_data)


def has_no_stopping_rule(ds: xr.Dataset) -> xr.Variable:
    """Whether each cell samples up to n. Its sample size can still vary, if a selection drops observations."""
    return _for_each_scenario(ds, lambda cell: (cell.entry.settings.get("stopping") or {}).get("_name_") == "fixed")


def has_true_null(ds: xr.Dataset) -> xr.Variable:
    """Whether each cell is known to test a null hypothesis that is true."""
    return per_cell(ds, ((cell.labels, _tests_true_null(cell)) for cell in cell_records(ds)), False)


def name_of_truth(ds: xr.Dataset) -> str:
    """What a figure calls the stored truth. For fixed data with no known truth, it is only an estimate."""
    is_estimate = _for_each_scenario(
        ds, lambda cell: _reads_fixed_data(cell) and cell.entry.settings["distribution"].get("truth") is None
    )
    return "estimate from all the data" if is_estimate.all() else "truth"


def _for_each_scenario(ds: xr.Dataset, holds: Callable[[CellRecord], bool]) -> xr.Variable:
    """Whether a fact holds in each scenario. Procedures are ignored, as a figure may have given them new labels."""
    facts = (({d: x for d, x in cell.labels.items() if d != "procedure"}, holds(cell)) for cell in cell_records(ds))
    return per_cell(ds, facts, False)


def _reads_fixed_data(cell: CellRecord) -> bool:
    return (cell.entry.settings.get("distribution") or {}).get("_name_") == "observed"


def _tests_true_null(cell: CellRecord) -> bool:
    # A procedure that gives its own p-value may test any null, whatever the `test` setting says.
    return "p_value" not in cell.entry.variables and has_only_true_nulls(cell)
