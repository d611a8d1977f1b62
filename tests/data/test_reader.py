"""Files as people save them give the clean file's numbers, or a message that names the way out."""

import datetime
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from gue_sim.data.reader import read_columns
from gue_sim.errors import BadInput

MASS = [1234.5, -12.25, 0.125, 7.0]
CLEAN = "site,mass\nKöln,1234.5\nLyon,-12.25\nOslo,0.125\nBern,7\n"
GERMAN = "site;mass\nKöln;1.234,5\nLyon;-12,25\nOslo;0,125\nBern;7\n"


@pytest.fixture
def read(tmp_path):
    def read(content, columns=("mass",), **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_columns(path, columns, **options)

    return read


def workbook(path: Path, **sheets) -> Path:
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


SILENT = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "dos end mark": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";"),
    "pipes": CLEAN.replace(",", "|"),
    "excel hint": "sep=:\n" + CLEAN.replace(",", ":"),
    "padding": CLEAN.replace(",", " , "),
    "trailing delimiters": CLEAN.replace("\n", ",\n") + ",,\n,,\n",
    "letter case": CLEAN.replace("mass", "MASS "),
    "quoted comma": CLEAN.replace("Lyon", '"Lyon, Est"'),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "exponent": CLEAN.replace("1234.5", "1.2345E+03"),
    "typography": CLEAN.replace("-", "\N{MINUS SIGN}").replace("7", "\N{FULLWIDTH DIGIT SEVEN}"),
    "one column": "mass\n1234.5\n-12.25\n.125\n+7\n",
}
ALOUD = {
    "code page": (CLEAN.encode("cp1252"), "read as cp1252"),
    "utf-16 without a mark": (CLEAN.encode("utf-16-le"), "read as utf.16.le"),
    "stray byte": (CLEAN.replace("Bern", "Genève Süd").encode().replace(b"Oslo", b"Os\0lo"), "line 4"),
    "decimal commas": (GERMAN, "decimal commas"),
    "spaced thousands": (GERMAN.replace(".", "\N{NO-BREAK SPACE}"), "decimal commas"),
    "one column of decimal commas": ("mass\n1234,5\n-12,25\n0,125\n7\n", "decimal commas"),
    "title": ("Survey; 2024, draft\n\n" + CLEAN, r"1 row \(line 1\) above the header"),
    "title like the name": ("Mass\nRows,4\n" + CLEAN, "2 rows .* above the header"),
    "empty row": (CLEAN.replace("Bern", "\nBern"), r"1 row \(line 5\) with nothing"),
    "missing values": (CLEAN + "Graz,\nLinz,NA\nWels,#DIV/0!\n", r"3 rows \(lines 6, 7, 8\).*empty, 'NA'"),
    "short row": (CLEAN + "Graz\n", "Too few fields"),
    "field over two lines": (CLEAN.replace("Lyon", '"Ly\non"'), "several lines"),
    "commented row": (CLEAN.replace("Lyon", "# Lyon"), "does not make a comment"),
}


@pytest.mark.parametrize("variant", SILENT)
def test_a_harmless_variant_gives_the_same_numbers_and_no_note(read, variant):
    table = read(SILENT[variant])
    assert table.values.tolist() == [[value] for value in MASS]
    assert table.notes == ()


@pytest.mark.parametrize("variant", ALOUD)
def test_what_was_guessed_or_left_out_is_said(read, variant):
    content, note = ALOUD[variant]
    table = read(content)
    assert table.values[:, 0].tolist() == MASS
    assert re.search(note, " ".join(table.notes))


@pytest.mark.parametrize(
    ("content", "message", "options", "values"),
    [
        ("id;mass\na;1.234\nb;12\n", "line 2: '1.234'.*decimal=comma", {"decimal": "comma"}, [1234, 12]),
        ("mass\n1,234\n2,500\n", "line 2: '1,234'.*decimal=point", {"decimal": "."}, [1234, 2500]),
        ('id,mass\na,"1,234"\nb,2\n', "decimal=comma", {"decimal": ","}, [1.234, 2]),
        ("mass\n1\n<0.5\n2\n", "line 3: '<0.5'.*missing=", {"missing": ["<0.5"]}, [1, 2]),
        ("mass\nkg\n1\n2\n", "line 2: 'kg'.*missing='kg'", {"missing": "KG"}, [1, 2]),
        ("mass\n1 kg\n2.5 kg\n", "extract=", {"extract": {"mass": "[0-9.]+"}}, [1, 2.5]),
        ("mass\n1\n2\nmass\n3\n", "line 4.*rows=2", {"rows": 2}, [1, 2]),
        ("id mass\na 1\nb   2\n", "delimiter=space", {"delimiter": "space"}, [1, 2]),
        ("mass, kg\n1,5\n2,25\n", "delimiter=semicolon", {"delimiter": "comma"}, [1, 2]),
    ],
)
def test_the_option_that_an_error_names_settles_it(read, content, message, options, values):
    with pytest.raises(BadInput, match=message):
        read(content)
    assert read(content, **options).values[:, 0].tolist() == values


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("mass\n", {}, "no data below"),
        ("id,mass\na,NA\n", {}, "No row"),
        ("1.5,2\n3,4\n", {}, "not column names"),
        ("Title\nid;mas\n1;2,5\n", {}, "Did you mean 'mas'"),
        ("id;mass\na;1.5\nb;2,5\n", {}, "line 3: '2,5'.*one decimal mark"),
        ("mass\n1\ninf\n", {}, "line 3: 'inf'"),
        ("mass\n1\n1e999\n", {}, "line 3: '1e999'"),
        ("mass\n1\n1_0\n", {}, "line 3"),
        ("mass\n1\n10\N{SUPERSCRIPT TWO}\n", {}, "line 3"),
        ("mass\n2024-01-02\n", {}, "line 2"),
        ("id,mass\na,1,5\nb,2,5\n", {}, "line 2 has 3 fields"),
        ("id,mass,note\na,1,\nb,2,\nc,3,4,\n", {}, "line 4 has 4 fields"),
        ('id,mass\na,1\n"b,2\nc,3\n', {}, "line 3: a quotation mark"),
        (bytes(range(256)), {}, "not a CSV, TSV, xlsx or Parquet"),
        (b"PK\x03\x04 cut short", {}, "cannot be read as a workbook"),
        (b"PAR1\x15 cut short", {}, "cannot be read as Parquet"),
        (CLEAN, {"encoding": "ascii"}, "not ascii text"),
        (CLEAN, {"encoding": "klingon"}, "no encoding"),
        (CLEAN, {"delimiter": "::"}, "one character"),
        (CLEAN, {"decimal": "coma"}, "Did you mean 'comma'"),
        (CLEAN, {"rows": 0}, "rows=0"),
        (CLEAN, {"sheet": "A"}, "not a workbook"),
        (CLEAN, {"extract": {"site": "1"}}, "'site'"),
        (CLEAN, {"extract": {"mass": "("}}, "not a regular expression"),
    ],
)
def test_bad_input_is_refused_by_name(read, content, options, message):
    with pytest.raises(BadInput, match=message):
        read(content, **options)


def test_a_path_must_be_a_file(tmp_path):
    with pytest.raises(BadInput, match="There is no file"):
        read_columns(tmp_path / "absent.csv", ["mass"])
    with pytest.raises(BadInput, match="not a file"):
        read_columns(tmp_path, ["mass"])


def test_numbers_round_trip_exactly(read):
    rng = np.random.default_rng(0)
    values = rng.normal(size=500) * 10.0 ** rng.integers(-300, 300, size=500)
    assert read("mass\n" + "\n".join(map(repr, values.tolist()))).values[:, 0].tolist() == values.tolist()


def test_columns_come_as_asked_and_rows_stay_paired(read):
    table = read("Dose,Alive\n1,TRUE\n,TRUE\n3,\n4,false\n", ["alive", "dose"])
    assert table.names == ("Alive", "Dose")
    assert table.values.tolist() == [[1, 1], [0, 4]]


def test_three_decimals_are_settled_by_the_rest_of_the_file(read):
    assert read("id,mass\na,1.234\n").values.item() == 1.234
    assert read("size;mass\n0,5;1,234\n").values.item() == 1.234
    with pytest.raises(BadInput, match="decimal="):
        read("size;mass\n0,5;1.234\n")


def test_columns_of_one_name_are_told_apart(read):
    assert read("Mass,mass\n1,2\n").values.item() == 2
    with pytest.raises(BadInput, match="mass#2"):
        read("mass,mass\n1,2\n")
    assert read("mass,mass\n1,2\n", ["mass#2"]).values.item() == 2
    with pytest.raises(BadInput, match="twice"):
        read(CLEAN, ["mass", "Mass"])


def test_a_value_is_not_taken_for_a_name(read):
    assert read("site,2024\na,5\nb,6\n", ["2024"]).values[:, 0].tolist() == [5, 6]
    with pytest.raises(BadInput, match="no column '1'"):
        read("id,site\n1,a\n2,b\n", ["1"])


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Größe", "cp1252"), ("Длина", "cp1251"), ("質量", "cp932"), ("Größe", "mac-roman")],
)
def test_the_guessed_encoding_spells_the_name(read, name, encoding):
    table = read(f"id,{name}\na,1.5\nb,2\n".encode(encoding), [name])
    assert (table.names, table.values[:, 0].tolist()) == ((name,), [1.5, 2])


def test_a_usual_code_for_missing_is_pointed_out(read):
    assert "missing=-999" in read("mass\n1\n-999.0\n2\n").notes[0]
    assert read("mass\n1\n-999.0\n2\n", missing=[-999]).values[:, 0].tolist() == [1, 2]


def test_extract_takes_the_whole_first_match_and_counts_rows_with_none(read):
    table = read("Aired\nOct 1999 - 2001\nsoon\n2015\n", ["aired"], extract={"Aired": r"(19|20)\d\d"})
    assert table.values[:, 0].tolist() == [1999, 2015]
    assert "1 row (line 3)" in table.notes[0]


def test_extract_shows_a_number_that_it_cut_short(read):
    table = read("mass\n1 kg\n-2 kg\n", extract={"mass": "[0-9]+"})
    assert "2 from '-2 kg'. Check" in table.notes[0]


def test_a_workbook_is_searched_for_the_sheet_and_the_header(tmp_path):
    data = [["Survey"], [], [None, "site", "Mass"], [None, "a", 0.1], [], [None, "b", " 2.5"]]
    table = read_columns(workbook(tmp_path / "misnamed.csv", Notes=[["Read me"]], Data=data), ["mass"])
    assert table.values[:, 0].tolist() == [0.1, 2.5]
    assert "sheet 'Data'" in table.notes[0]


def test_two_sheets_with_the_column_need_a_choice(tmp_path):
    path = workbook(tmp_path / "two.xlsx", May=[["mass"], [1]], June=[["mass"], [2]])
    with pytest.raises(BadInput, match="sheet='May'"):
        read_columns(path, ["mass"])
    assert [read_columns(path, ["mass"], sheet=sheet).values.item() for sheet in ("june", 1)] == [2, 1]
    with pytest.raises(BadInput, match="Did you mean 'June'"):
        read_columns(path, ["mass"], sheet="Jun")


def test_a_date_in_a_workbook_is_not_a_number(tmp_path):
    path = workbook(tmp_path / "date.xlsx", Data=[["mass"], [1.5], [datetime.date(2024, 5, 1)]])
    with pytest.raises(BadInput, match="row 3: '2024-05-01'"):
        read_columns(path, ["mass"])


def test_parquet_types_and_nulls(tmp_path):
    path = tmp_path / "data.parquet"
    columns = {"0": [0.1, None, np.nan, 4.0], "Price": [Decimal("1.10")] * 4, "site": list("abcd")}
    pyarrow.parquet.write_table(pyarrow.table(columns), path)
    table = read_columns(path, ["price", "0"])
    assert table.values.tolist() == [[1.1, 0.1], [1.1, 4.0]]
    assert "2 rows (rows 2, 3)" in table.notes[0]
    assert read_columns(path, ["0"], rows=1).values.item() == 0.1
    with pytest.raises(BadInput, match="Did you mean 'site'"):
        read_columns(path, ["sites"])
