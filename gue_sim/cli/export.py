"""The command `export`: a store's replications as one table, written a piece at a time."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from gue_sim.analysis.formats import escape_formulas
from gue_sim.analysis.to_frame import frames
from gue_sim.api.opening import dataset
from gue_sim.cli.commands import COMPLETE, INCOMPLETE
from gue_sim.config.flags import parse
from gue_sim.errors import BadInput, RunError
from gue_sim.store.folder import Folder
from gue_sim.store.root import Store
from gue_sim.store.survey import survey

WRITERS = {".csv": csv.CSVWriter, ".parquet": parquet.ParquetWriter}


def export(arguments: list[str]) -> int:
    words = parse(arguments).words
    if len(words) != 2:
        raise BadInput("Name a folder of results and a file, as in: export outputs/svm svm.csv")
    path = Path(words[1]).expanduser()
    if path.suffix.lower() not in WRITERS:
        raise BadInput(f"The file {words[1]} does not end in .csv or .parquet, which chooses its format.")
    if not path.parent.is_dir() or path.is_dir():
        raise BadInput(f"The file {words[1]} cannot be written. Name a file in a folder that exists on this machine.")
    store = Store.require(Folder.at(words[0].removeprefix("out=")))
    found = survey(store)
    count = _write(frames(dataset(store, found, dask=False)), path)
    print(f"Wrote {count:,} row(s) to {path}.")
    if store.manifest.question:
        print("These are the replications of a search. Each row has its run and its point.")
        return COMPLETE
    if not found.complete:
        print("Replications that failed or are pending have no rows. The command `status` counts them.")
    return COMPLETE if found.complete else INCOMPLETE


def _write(pieces: Iterator[pd.DataFrame], path: Path) -> int:
    """Write the pieces to one file, which appears whole or not at all. Return the number of rows."""
    suffix, partial = path.suffix.lower(), path.with_name(f".{path.name}.{os.getpid()}.partial")
    count, writer = 0, None
    try:
        with ExitStack() as files:
            for rows in pieces:
                table = pa.Table.from_pandas(escape_formulas(rows) if suffix == ".csv" else rows, preserve_index=False)
                writer = writer or files.enter_context(WRITERS[suffix](str(partial), table.schema))
                writer.write_table(table)
                count += len(rows)
        try:
            partial.replace(path)
        except PermissionError as error:
            raise RunError(
                f"{path} cannot be replaced ({error.strerror}). If another program has it open, close it there, "
                "or name another file."
            ) from None
    finally:
        partial.unlink(missing_ok=True)
    return count
