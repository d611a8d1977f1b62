"""Totals and means are never read as data in silence, and data are not mistaken for them."""

import numpy as np
import pytest

from gue_sim.data.reader import read_columns
from gue_sim.errors import BadInput

VALUES = [12.5, 30.1, 7.4, 19.9, 25.3, 3.8, 16.2]
TABLE = "site,mass\n" + "".join(f"s{number},{value}\n" for number, value in enumerate(VALUES))
COLUMN = "mass\n" + "".join(f"{value}\n" for value in VALUES)


def read(tmp_path, text, **options):
    (tmp_path / "data.csv").write_text(text, encoding="utf-8")
    return read_columns(tmp_path / "data.csv", ["mass"], **options)


@pytest.mark.parametrize(
    "text",
    [
        TABLE + "Total,115\n",
        TABLE + "Grand total:,1\n",
        TABLE + "Median,16.2\nS.D.,9\n",
        TABLE + "Mean mass,16.5\n",
        TABLE + "Yhteensä,115.2\n",
        TABLE + "\n,4.2\n",
        TABLE + ",16.46\n",
        TABLE + "North total,115.2\n" + "".join(f"t{number},{number}\n" for number in range(20)),
        COLUMN + "115.2\n",
        COLUMN + f"{np.mean(VALUES)}\n",
        COLUMN + "\n16.46\n9.47\n",
    ],
)
def test_a_summary_stops_the_reading_and_rows_settles_it(tmp_path, text):
    with pytest.raises(BadInput, match="rows=7 reads only"):
        read(tmp_path, text)
    assert read(tmp_path, text, rows=7).values[:, 0].tolist() == VALUES


def test_a_total_above_the_data_stops_the_reading(tmp_path):
    with pytest.raises(BadInput, match="sum of the values below"):
        read(tmp_path, TABLE.replace("\n", "\nEverywhere,115.2\n", 1))


def test_a_count_of_rows_overrules_the_doubt_aloud(tmp_path):
    table = read(tmp_path, TABLE + "Max,11\n", rows=8)
    assert table.values[:, 0].tolist() == [*VALUES, 11]
    assert "read as data" in table.notes[0]


def test_a_faint_doubt_is_a_note(tmp_path):
    table = read(tmp_path, TABLE + "Max Planck,11\n")
    assert len(table.values) == 8
    assert "'Max Planck'" in table.notes[0]


def test_categories_and_notes_beside_the_table_are_not_labels(tmp_path):
    assert read(tmp_path, "kind,mass\nmean,1\nmax,5\nmean,2\nmax,7\n").notes == ()
    assert len(read(tmp_path, "mass,,,\n1,,Total,9\n5,,Mean,3\n3,,,\n").values) == 3


@pytest.mark.parametrize("digits", [0, 1, 2, 16])
def test_clean_samples_with_an_empty_row_are_read_whole(tmp_path, digits):
    rng = np.random.default_rng(digits)
    for _ in range(50):
        values = rng.normal(20, 8, size=rng.integers(8, 40)).round(digits).tolist()
        lines = list(map(str, values))
        lines.insert(rng.integers(len(lines) - 3), "")
        assert read(tmp_path, "\n".join(["mass", *lines])).values[:, 0].tolist() == values


@pytest.mark.parametrize(("origin", "power"), [(0, -12), (0, 12), (10**12, 0), (-(10**9), 0)])
def test_origin_and_unit_change_no_verdict(tmp_path, origin, power):
    def verdict(tail, origin, power):
        cells = [f"{value + origin:.2f}e{power}" if value else "" for value in [*VALUES, *tail]]
        try:
            return len(read(tmp_path, "\n".join(["mass", *cells])).values)
        except BadInput as error:
            return "mean" if "the mean" in str(error) else str(error)

    for tail, expected in [([None, 16.46], "mean"), ([None, 16.5], "mean"), ([None, 17.3], 8), ([16.9], 8)]:
        assert verdict(tail, origin, power) == verdict(tail, 0, 0) == expected
