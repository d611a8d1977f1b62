"""Design files, in the forms that people, R, pandas and spreadsheets write them."""

from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import gue_sim
from gue_sim import BadInput, Result
from gue_sim.config.design import read_design

pytestmark = pytest.mark.usefixtures("empty_folder")

ROWS = [{"n": 30, "shift": 0.5, "errors": "normal"}, {"n": 2000, "shift": -1.25, "errors": "heavy tails"}]
PLAIN = "n,shift,errors\n30,0.5,normal\n2000,-1.25,heavy tails\n"


def write(text, encoding="utf-8"):
    Path("plan.csv").write_bytes(text.encode(encoding))
    return "plan.csv"


def read(text, encoding="utf-8"):
    return read_design(write(text, encoding), [])


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("plan.xlsx")
    return "plan.xlsx"


def simulate(generator, design, procedure=lambda data: Result(estimate=0.0), **settings):
    usual = {"replications": 2, "cluster": "serial", "report": False, "out": "out"}
    return gue_sim.simulate(generator, {"method": procedure}, design=design, **usual | settings)


def generated(generator, design, **settings):
    """Run a study, and return the distinct values that its generator made, as sorted text."""
    seen = set()

    def remember(data):
        seen.add(repr(data))
        return Result(estimate=0.0)

    simulate(generator, design, remember, **settings)
    return sorted(seen)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace(",", "|").replace("\n", "\r"),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Scenarios\n" + PLAIN,
        "Scenarios,,\n,,\n" + PLAIN + ",,\n",
        "Power study, second draft, March\n" + PLAIN,
        "Power, draft, March\nn;shift;errors\n30;0,5;normal\n2000;-1,25;heavy tails\n",
        "Author,Ada\nVersion,3\n\n" + PLAIN,
        "Size,Model,\n" + PLAIN,
        "# " + PLAIN,
        "n;shift;errors\n30;0,5;normal\n2.000;-1,25;heavy tails\n",
        "n;shift;errors\n30;0,5;normal\n2\N{NO-BREAK SPACE}000;\N{MINUS SIGN}1,25;heavy tails\n",
        "n\tshift\terrors\n30\t0.5\tnormal\n2,000\t-1.25\theavy tails\n",
        'n,shift,errors\n30,0.5,normal\n"2,000",-1.25,heavy tails\n',
        'n,shift,errors\n30,"0,5",normal\n2000,"-1,25",heavy tails\n',
        '"n","shift","errors"\n"30","0.5","normal"\n"2000","-1.25","heavy tails"\n',
        '"","n","shift","errors"\n"1",30,0.5,"normal"\n"2",2e+03,-1.25,"heavy tails"\n',
        '"n" "shift" "errors"\n"1" 30 0.5 "normal"\n"2" 2000 -1.25 "heavy tails"\n',
    ],
)
def test_every_form_of_a_file_gives_the_same_rows(text):
    assert repr(list(read(text))) == repr(ROWS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(encoding, capsys):
    assert read("n,town\n5,Málaga\n", encoding) == [{"n": 5, "town": "Málaga"}]
    assert "encoding=" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("x\nnormal\ncauchy\n", ["normal", "cauchy"]),
        ("x\nvery small\nvery large\n", ["very small", "very large"]),
        ("A title\nx\n0,5\n1\n", [0.5, 1]),
        ("Some cases\nx,y\na,b\nc,d\n", ["a", "c"]),
        ("x,y\nTRUE,1\nfalse,2\n", [True, False]),
        ("x,y\n3,1\nInf,2\n", [3, float("inf")]),
        ("x,y\n9007199254740993,1\n", [9007199254740993]),
        ("x,y\n,1\nNA,2\nn/a,3\n4,4\n", [None, None, None, 4]),
        ("x,y\nnone,1\nNA,2\n-,3\n", ["none", "NA", "-"]),
        ("y,x\n1,2\n2\t,\n", [2, None]),
        ("x\ty\n1.000\t0.5\n3,500\t2\n", [1.0, 3500]),
        ("x;y\n1.000;0,5\n3,500;2\n", [1000, 3.5]),
        ("x\ty\n1.125\t1\n2\t2\n", [1.125, 2]),
        ("x;y\n1,500;1\n2,250;2\n", [1.5, 2.25]),
        ('"x","y"\n"01",1\n"10",2\nNA,3\n"NA",4\n', ["01", "10", None, "NA"]),
        ('"y";"x"\n1;"1,5"\n2;"2,0"\n', [1.5, 2.0]),
        ('"";"y";"x"\n"1";1;"1,5"\n"2";2;"2,3"\n', ["1,5", "2,3"]),
        ('"y";"x"\n0,5;"1,2"\n2;"3"\n', ["1,2", "3"]),
        ('"y","z","x"\n1,"a \\"b\\", c","5"\n2,"d","6"\n', ["5", "6"]),
        ('"y","z","x"\n1,"a ""b"", c",5\n2,"d",6\n', [5, 6]),
        ('"","x"\n"1","007"\n"2","120"\n', ["007", "120"]),
        ('x,y\n"1,2",1\n3,2\n', ["1,2", "3"]),
        ('x,y\n"100,200",0.5\n"150,150",2\n', ["100,200", "150,150"]),
        ('x,y\n"[1,2]",1\n[3],2\n', ["[1,2]", "[3]"]),
    ],
)
def test_the_values_of_a_column(text, values):
    assert repr([row.get("x") for row in read(text)]) == repr(values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("n,x\n", "no data below"),
        ("10,0.5\n20,0.8\n", "line 1 holds numbers"),
        ("x;y\n500;1\n1.000;2\n", "line 3: '1.000'.*decimal point or be 1000"),
        ("x\ty\n1,000\t1\n2,500\t2\n", "line 2: '1,000'.*decimal comma or be 1000"),
        ("x;y\n0.5;1\n0,25;2\n", "line 3: '0,25'.*one decimal mark"),
        ("n,x\n5,0.5\n6,#DIV/0!\n", "line 3: '#DIV/0!'"),
        ("n,x\n5,3\n6,None\n", "line 3: 'None'"),
        ("n,x\nrows,mm\n5,0.5\n", "line 2: 'rows'"),
        ("n,x\n5,1\n\nn,x\n6,2\n", "line 4: 'n'"),
        ("x,y\na,1\nFrom the protocol\n", "line 3 has only"),
        ("n,x,x\n5,1,2\n", "two columns named 'x'"),
        ("n,x\n5,1\n6,0,5\n7,2\n", "line 3 has 3 fields"),
        ("error type,method\nnormal,ols\nskewed,ridge\n", "named 'error type'"),
    ],
)
def test_a_doubtful_file_is_refused_without_advice_on_options_that_designs_lack(text, message):
    with pytest.raises(BadInput, match=message) as refusal:
        read(text)
    assert "=" not in str(refusal.value)


def test_workbooks_and_parquet_files():
    table = [["Scenarios"], [], list(ROWS[0]), *(list(row.values()) for row in ROWS)]
    assert repr(list(read_design(workbook(notes=[["Written for the grant."]], cases=table), []))) == repr(ROWS)
    assert read_design(workbook(old=[["n"], [1]], Design=table), []) == ROWS
    with pytest.raises(BadInput, match="Rename the right one to 'design'"):
        read_design(workbook(first=table, second=table), [])
    pd.DataFrame({"code": ["1", None], "x": [1.0, 2.0]}, index=[4, 9]).to_parquet("plan.parquet")
    assert repr(list(read_design("plan.parquet", []))) == repr([{"code": "1", "x": 1.0}, {"x": 2.0}])


def test_functions_receive_floats_from_a_column_of_decimals_and_text_as_it_is_typed():
    design = write("k,shift,town\n3,2,Sa\N{COMBINING TILDE}o\N{NO-BREAK SPACE}Paulo\n4,0.5,Lima\n")
    found = generated(lambda rng, k, shift, town: (k, shift, town), design)
    assert found == ["(3, 2.0, 'São Paulo')", "(4, 0.5, 'Lima')"]


def test_a_store_that_holds_an_int_among_decimals_keeps_its_folder_and_its_conditions():
    def generator(rng, shift):
        return rng.normal(shift, size=3)

    simulate(generator, [{"shift": 2}, {"shift": 0.5}], out=None)
    ds = simulate(generator, write("shift\n2\n0.5\n"), out=None, replications=3)
    assert len(list(Path("outputs").iterdir())) == 1
    assert (ds.sizes["condition"], ds.sizes["replication"]) == (2, 3)


def test_a_column_in_other_letter_case_sets_the_argument(capsys):
    assert generated(lambda rng, n=9, shift=0: (n, shift), write("N,Shift\n5,0.5\n")) == ["(5, 0.5)"]
    assert "'N' sets the argument 'n'" in capsys.readouterr().err


def test_a_column_that_no_function_takes_is_a_label(capsys):
    design = write("N,n,state\n900,5,Ohio\n")
    assert generated(lambda rng, n, rate=2: (n, rate), design) == ["(5, 2)"]
    assert "'N', so that column is only a label" in capsys.readouterr().err
    assert generated(lambda rng, n, scale=1, start=0: n, write("n,stars\n5,many\n"), out="other") == ["5"]


@pytest.mark.parametrize(
    ("text", "meant"), [("shfit\n0.5\n", "shift"), ("erors\nskewed\n", "errors"), ("Seed\n1\n", "seed")]
)
def test_a_misspelt_column_is_refused(text, meant):
    with pytest.raises(BadInput, match=f"Did you mean '{meant}'"):
        simulate(lambda rng, shift=0, errors="normal": 1, write(text))


def test_rows_without_n_are_crossed_with_the_setting_n():
    found = generated(lambda rng, n, shift: (n, shift), [{"shift": 1}, {"shift": 2}], n=[4, 6])
    assert found == ["(4, 1)", "(4, 2)", "(6, 1)", "(6, 2)"]
    ds = gue_sim.open("out")
    assert (ds.sizes["condition"], ds.n.values.tolist()) == (2, [4, 6])
