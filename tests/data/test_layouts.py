"""Text files in many layouts are either read with every value in its own column, or refused with a line number."""

import csv

import numpy as np
import pandas as pd
import pytest

from gue_sim.data.reader import read_columns
from gue_sim.errors import BadInput

TEXTS = ["north", "Lyon, Est", '5" pipe', '"', 'say "no"', "a;b", "two\nlines", "it's", "", "x\ty", '12"', "a", "b c"]


@pytest.fixture
def read(tmp_path):
    def read(text, column="a", **options):
        (tmp_path / "data.txt").write_text(text, encoding="utf-8", newline="")
        return read_columns(tmp_path / "data.txt", [column], **options).values[:, 0].tolist()

    return read


def random_frame(rng, texts=TEXTS):
    """The column "a", with gaps, among up to three others of any kind.

    Lines such as 3,895 under one name are left out: they are numbers with decimal commas, by any reading.
    """
    n = rng.integers(4, 15)
    kinds = [
        lambda: rng.normal(50, 20, n).round(2),
        lambda: np.where(rng.random(n) < 0.3, np.nan, rng.normal(50, 20, n).round(2)),
        lambda: rng.integers(0, 900, n),
        lambda: rng.choice(texts, n),
        lambda: [""] * n,
    ]
    columns = {"a": kinds[rng.integers(3)]()} | {name: kinds[rng.integers(5)]() for name in "bcd"[: rng.integers(4)]}
    frame = pd.DataFrame(columns)[rng.permutation(list(columns))]
    frame.index = [np.arange(1, n + 1), rng.permutation(3 * n)[:n] + 1, [f"car{k}" for k in range(n)]][rng.integers(3)]
    is_one_number = [frame.index.dtype, *frame.dtypes] == [int, int]
    return frame if frame["a"].notna().any() and not is_one_number else random_frame(rng, texts)


def write_table(frame, sep, quote, row_names, escape, na):
    """As R's write.table: row_names is "unnamed" (its default), "blank" (write.csv) or "none"."""

    def field(value):
        if not isinstance(value, str):
            return na if np.isnan(value) else str(value)
        return '"' + value.replace('"', escape + '"') + '"' if quote else value

    header = [""] * (row_names == "blank") + list(frame.columns)
    rows = [[str(name)] * (row_names != "none") + cells for name, *cells in frame.itertuples()]
    return "".join(sep.join(map(field, row)) + "\n" for row in [header, *rows])


def share_read(read, cases):
    """Every file must give its own numbers or be refused. `rows` turns off the search for summary rows."""
    outcomes = []
    for text, frame, options in cases:
        try:
            values = read(text, rows=len(frame), **options)
        except BadInput:
            outcomes.append(False)
        else:
            assert values == frame["a"].dropna().tolist(), text
            outcomes.append(True)
    return np.mean(outcomes)


@pytest.mark.slow
@pytest.mark.parametrize("sep", ",;\t| ")
def test_files_from_pandas_in_any_dialect(read, sep):
    rng, cases = np.random.default_rng(ord(sep)), []
    for _ in range(150):
        frame = random_frame(rng)
        text = frame.to_csv(
            sep=sep,
            quoting=[csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC][rng.integers(3)],
            lineterminator=["\n", "\r\n"][rng.integers(2)],
            na_rep=["", "NA"][rng.integers(2)],
            **[{}, {"doublequote": False, "escapechar": "\\"}][rng.integers(2)],
            **[{}, {"index": False}, {"index_label": "id"}, {"index_label": False}][rng.integers(4)],
        )
        cases.append((text, frame, {"delimiter": "space"} if sep == " " else {}))
    assert share_read(read, cases) > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("sep", ",;\t ")
@pytest.mark.parametrize("quote", [True, False])
def test_files_from_r(read, sep, quote):
    rng, cases = np.random.default_rng(ord(sep)), []
    for _ in range(100):
        frame = random_frame(rng, TEXTS if quote else ["north", "south", '5"', "it's"])
        layout = rng.choice(["unnamed", "unnamed", "blank", "none"]), rng.choice(["\\", '"']), rng.choice(["NA", ""])
        cases.append((write_table(frame, sep, quote, *layout), frame, {"delimiter": "space"} if sep == " " else {}))
    assert share_read(read, cases) > (0.95 if quote else 0.75)


@pytest.mark.slow
@pytest.mark.parametrize("sep", ",;\t ")
def test_unescaped_ditto_and_inch_marks_in_any_column(read, sep):
    rng = np.random.default_rng(ord(sep))
    frames = [random_frame(rng, ["north", "south", '"', '"', '12"', '"big']) for _ in range(200)]
    cases = [(write_table(frame, sep, False, "none", "", "NA"), frame, {"delimiter": sep}) for frame in frames]
    assert share_read(read, cases) > 0.5


@pytest.mark.parametrize("index", [True, False])
def test_aligned_columns_with_gaps(read, index):
    rng = np.random.default_rng(0)
    frames = [random_frame(rng, ["north", "south", ""]) for _ in range(150)]
    cases = [(frame.to_string(index=index, na_rep=""), frame, {"delimiter": "space"}) for frame in frames]
    assert share_read(read, cases) > 0.3


@pytest.mark.parametrize(
    "text",
    [
        "a\tremark\n1\t50\t\n2\t70\t\n3\t60\t\n",
        '"b" "a"\n"1" "x y" 50\n"2" "5\\"" 70\n"3" "\\" z" 60\n',
        "b a\n1 x 50\n2 y 70\n3 z 60\n",
        '"a"\n"1" 50\n"2" 70\n"3" 60\n',
        '"a"\n"7",50\n"2",70\n"4",60\n',
        "a;b\na;50;1\nb;70;2\nc;60;3\n",
        '"b"\t"a"\t"c"\n"1"\t5\t50\t\n"2"\t6\t70\t\n"3"\t7\t60\t\n',
        "a,b\n1,50,3\n2,70,4\n3,60,5\n",
        "day,a\n1,50,\n2,70,\n3,60,\n",
        "id,a,b\n1,50,3,\n2,70.0,4,\n3,60,5,\n",
        "a,site\n50,x,\n70,y,\n60,z,\n",
        'path,a\n"C:\\",50\n"D:\\",70\nE,60\n',
        'address,a\n"1 Main St, Flat 2\nLeeds, UK",50\nx,70\ny,60\n',
        "site,a,remark\nx,50\ny,70,late\nz,60\n",
    ],
)
def test_layouts_that_need_no_option(read, text):
    assert read(text) == [50, 70, 60]


@pytest.mark.parametrize(
    "text",
    [
        "# a b\n50 1\n70 2\n60 3\n",
        "b a c\n 50 1\n2 70 \n3 60 4\n",
        "a  remark\n50\n70  late\n60\n",
        "site a\nx  50\ny  70\nz  60\n",
    ],
)
def test_spaces(read, text):
    assert read(text, delimiter="space") == [50, 70, 60]


@pytest.mark.parametrize(
    ("text", "options", "line"),
    [
        ('site,a\nnorth,1\n",2\n",3\n",4\n",5\n', {}, 3),
        ('a,size\n1,"big\n2,small\n3,12"\n4,x\n', {}, 2),
        ('a,"size\n1,x\n2,12"\n3,y\n', {}, 1),
        ('s,t,a,b\nx,y,1,2\n",",3,4\n', {}, 3),
        ("a b c\n1 20 300\n  21 301\n2 22 302\n3 23 303\n", {"delimiter": "space"}, 3),
        ("body mass a b\n1 2 3\n4 5 6\n", {"delimiter": "space"}, 2),
        ("a,b,c\n1,20,300\n21,301\n2,22,302\n", {}, 3),
        ("site,a,b\nx,1,2\n3,4\n", {}, 3),
        ("mass, kg,a,b\n1,2,3\n4,5,6\n", {}, 2),
        ("b\t\ta\tc\n1\t2\t3\n4\t5\t6\n", {}, 2),
        ("day,a\n1,12,5\n2,13,25\n3,11,5\n", {}, 2),
        ("a,b\n1,50,\n2,70,\n3,60,\n", {}, 2),
        ("b,a,c\n1,5,50,\n2,6,70,\n", {}, 2),
        ("a\n1 150\n2 170\n3 160\n", {}, 2),
    ],
)
def test_a_doubt_is_refused_at_its_line(read, text, options, line):
    with pytest.raises(BadInput, match=rf"data\.txt, line {line}\b"):
        read(text, **options)


def test_layout_settles_a_doubt(read):
    text = "b,a,c\n1,5,50,\n2,6,70,\n"
    assert (read(text, layout="row_names"), read(text, layout="ragged")) == ([50, 70], [5, 6])
    assert read("a b\n1 2\n3\n", delimiter="space", layout="ragged") == [1, 3]
    assert read("a\n1 150\n2 170\n3 160\n", delimiter="space") == [150, 170, 160]
