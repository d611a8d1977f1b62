"""Reads Parquet files, loading only the wanted columns."""

from collections.abc import Sequence
from pathlib import Path

from gue_sim.data.grid import Grid, GridCell, GridRow
from gue_sim.data.header import NoSuchColumn, find_name
from gue_sim.errors import BadInput, unknown


def read_parquet(path: Path, columns: Sequence[str]) -> Grid:
    """Return a grid whose row 0 holds the columns' names, and whose later rows hold the records."""
    import pyarrow
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            names = file.schema_arrow.names
            for column in columns:
                if not find_name(names, column):
                    raise NoSuchColumn(f"{path.name}: {unknown('column', column, names)}")
            wanted = {names[position] for column in columns for position in find_name(names, column)}
            wanted = wanted or {name for name in names if not name.startswith("__index_level_")}  # pandas' index
            table = file.read(columns=sorted(wanted))
    except (pyarrow.ArrowException, OSError) as error:
        raise BadInput(f"{path.name} cannot be read as Parquet ({error}). Save or copy it again.") from None
    # Where only some columns were loaded, a row of nulls must count as missing values, and not as an empty row.
    null = "null" if columns else ""
    records = zip(*([_cell(value, null) for value in column.to_pylist()] for column in table.columns), strict=True)
    rows = [GridRow(*numbered) for numbered in enumerate([table.column_names, *records])]
    return Grid(path.name, rows, header=0)


def _cell(value: object, null: str) -> GridCell:
    if value is None:
        return null
    return value.strip() if isinstance(value, str) else value
