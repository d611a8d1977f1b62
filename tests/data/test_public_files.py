"""The published files that the experiments use. They carry no licence, so they are not in the repository."""

import pytest

from gue_sim.data.reader import read_columns
from gue_sim.errors import BadInput


def test_millikans_summary_rows_are_not_drops(public_data):
    with pytest.raises(BadInput, match="rows=23"):
        read_columns(public_data / "millikan.xlsx", ["e zC"])
    drops = read_columns(public_data / "millikan.xlsx", ["e zC"], rows=23).values
    assert (drops.mean(), drops.std(ddof=1)) == pytest.approx((159.254939, 0.320909), abs=1e-6)


def test_misim_has_the_published_bias(public_data):
    estimates = read_columns(public_data / "MIsim.csv", ["b"]).values
    assert len(estimates) == 3000
    assert estimates.mean() - 0.5 == pytest.approx((0.01676616 + 0.0009230987 - 0.001190835) / 3, abs=1e-8)


def test_anime_years_come_out_of_their_text(public_data):
    table = read_columns(public_data / "MAL-anime.csv", ["Aired", "Score"], extract={"Aired": r"\d{4}"})
    years = table.values[:, 0]
    assert ((years < 1980).sum(), (years < 2000).sum()) == (628, 2926)
    assert "Left out 8 rows" in table.notes[0]
