"""The files of a run, and report.html in a real browser."""

import re
import shutil

import pytest
from analysis.synthetic import CONFIG, one_cell, stopped, study, with_attrs

import gue_sim
from gue_sim.analysis.outputs import render
from gue_sim.analysis.report import report_html
from gue_sim.analysis.summary import summarize

MARKUP = "<img src=x onerror=alert(1)>"
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def files():
    ds = study(procedures=["online", MARKUP], n=[10], replications=100, paths=True, title=MARKUP)
    ds = stopped(ds.drop_vars(["dominance_path", "outline_x"]), after=30)
    ds.status[1, ..., 30:32] = 2
    ds.covered[1, ..., :15] = 0
    cell = {"procedure": MARKUP}
    failure = {
        "cell": cell,
        "error": f"Oops {MARKUP}",
        "count": 2,
        "replications": [30, 31],
        "traceback": MARKUP,
    }
    ds = with_attrs(ds, failures=[failure], left_out=[{"cell": cell, "text": "It makes no sense."}])
    return dict(render(ds, summarize(ds), report=True))


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("there is no chromium on PATH")
    with playwright.sync_playwright() as driver:
        yield (browser := driver.chromium.launch(executable_path=chromium, args=FLAGS))
        browser.close()


@pytest.fixture
def visit(browser, tmp_path):
    """Open a report, which may neither raise an error nor ask for another file."""
    page, problems, path = browser.new_page(), [], tmp_path / "report.html"
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda request: request.url == path.as_uri() or problems.append(request.url))

    def visit(html: bytes):
        path.write_bytes(html)
        page.goto(path.as_uri())
        return page

    yield visit
    page.close()
    assert problems == []


def test_a_run_leaves_tables_figures_and_a_report(files):
    figures = [
        f"figures/{name}.{kind}" for name in ("coverage", "width_by_coverage", "rates") for kind in ("png", "pdf")
    ]
    assert list(files) == ["summary.csv", "summary.md", "summary.tex", *figures, "report.html"]
    assert files["figures/rates.png"].startswith(b"\x89PNG")
    assert files["figures/rates.pdf"].startswith(b"%PDF")


@pytest.mark.parametrize("done", [0, 2])
def test_a_bare_store_gets_a_report(done):
    ds = stopped(one_cell(covered=[1.0, 0.0]), after=done)
    assert f"{done} replications are done" in report_html(ds, summarize(ds), [])


def test_the_design_gives_swept_labels_and_not_the_first_value():
    ds = with_attrs(study({"distribution_scale": [1.0, 2.5]}), sweep={"distribution_scale": "distribution.scale"})
    html = report_html(ds, summarize(ds), [])
    assert "normal (loc=1, scale=(swept))" in html
    assert "<dt>distribution.scale</dt><dd>swept over 1, 2.5</dd>" in html


@pytest.mark.slow
def test_the_report_in_a_browser(visit, files):
    page = visit(files["report.html"])
    headings = ["Findings", "Design", "Figures", "Tables", "Failures", "Reproduce"]
    assert page.locator("h2").all_inner_texts() == headings
    assert page.inner_text("h1") == MARKUP
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
    findings = page.inner_text("#findings")
    assert "30 replications are done" in findings
    assert f"{MARKUP} undercovers in" in findings
    assert "online is not shown to undercover" in findings
    assert f"Oops {MARKUP}" in page.inner_text("#failures")
    assert "It makes no sense." in page.inner_text("#failures")
    assert "python -m gue_sim +experiment=toy" in page.inner_text("#reproduce")


@pytest.mark.slow
def test_a_thousand_cells_can_be_sorted_and_filtered(visit):
    ds = study({"seed": range(500)}, n=[10], alpha=[0.05], replications=20)
    ds.status[3] = 0
    page = visit(report_html(ds, summarize(ds), []).encode())
    assert page.evaluate("document.body.scrollHeight") < 5000
    box = page.locator(".table").first

    column = box.locator("th").all_text_contents().index("coverage")

    def coverages() -> list[str]:
        return box.locator(f"tbody tr:not([hidden]) td:nth-child({column + 1})").all_text_contents()

    for descending in (False, True):
        box.locator("th").nth(column).click()
        *numbers, last_but_one, last = coverages()
        assert numbers == sorted(numbers, reverse=descending)
        assert (len(numbers), last_but_one, last) == (998, "-", "-")
    box.locator("input").fill("499 OFFLINE")
    assert len(coverages()) == 1


def test_the_design_gives_the_calibrator_only_if_it_is_used():
    def html(kind: str) -> str:
        ds = with_attrs(study(procedures=["mine"]), config=CONFIG | {"procedures": {"mine": {"kind": kind}}})
        return report_html(ds, summarize(ds), [])

    assert "bootstrap (draws=100, grid=[0, 1, 101])" in html("online")
    assert "draws=100" not in html("t_interval")


def _unit_interval(z):
    return z.mean() - 1, z.mean() + 1


@pytest.mark.parametrize(
    ("built_in", "expected"), [({}, []), ({"t": "t_interval"}, ["numba"])], ids=["alone", "with a built-in one"]
)
def test_no_engine_is_claimed_for_a_users_function(built_in, expected, tmp_path):
    def draw(rng, n):
        return rng.normal(size=n)

    procedures = {"mine": _unit_interval, **built_in}
    ds = gue_sim.simulate(
        draw, procedures, truth=0, n=5, replications=2, cluster="serial", out=tmp_path / "out", report=False
    )
    assert "numpy" in ds.attrs["engines"]
    assert re.findall(r"Engine[^:<]*: ([^.]*)\.", report_html(ds, summarize(ds), [])) == expected
