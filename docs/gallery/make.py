"""Runs the experiments and writes README.md and its figures beside this file.

    python docs/gallery/make.py WORK_FOLDER [DATA_FOLDER]

The stores stay in WORK_FOLDER, so a second call computes nothing.
"""

import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import yaml

import gue_sim
from gue_sim.study import CONF

HERE = Path(__file__).parent
REFERENCE, NOTES = (
    yaml.safe_load((HERE / f"{name}.yaml").read_text(encoding="utf-8")) for name in ("reference", "notes")
)
LEVELS = {"alpha": [0.2, 0.1, 0.05, 0.01]}
INTRODUCTION = """# Gallery

The experiments of Dey, Martin and Williams, *Generalized Universal Inference on Risk Minimizers*, and three of ours
(`calibrators`, `anytime` and `regression`), at their default sizes and seed. `python -m gue_sim paper` runs them
all, and [make.py](make.py) writes this page.

Unless a table says otherwise, it lists coverage at the nominal levels 0.80, 0.90, 0.95 and 0.99.

- **se** is the largest Monte Carlo standard error of our values in the row.
- **Unbounded** is the share of our sets that are unbounded, or that fill the bounds on theta; blank if under 1%. Such a
  set tends to cover, and says little or nothing.
- **Checked** values come from a separate plain implementation of [the method](../method.md), with R replications.
  The tests hold ours to them.
- **Published** values are those recorded in the authors' scripts (GitHub, neil-dey/universal-inference), from at most
  1,000 replications. We are grateful that the scripts are public: they let us trace most differences to their cause.
"""


def numbers(values):
    if isinstance(values, str | None):
        return values or ""
    return " ".join("-" if x is None else f"{x:.3f}".removeprefix("0") for x in values)


def line(*cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def name_of(labels):
    return ", ".join(f"{dim}={x:g}" if not isinstance(x, str) else x for dim, x in labels.items())


def ours(summary, row):
    measure = row.get("measure", "coverage")
    chosen = summary.sel(row["sel"]).sel(row.get("along", LEVELS))
    what = name_of(row["sel"]) + ("" if measure == "coverage" else f": `{measure}`")
    for dim, labels in row.get("along", {}).items():
        what += f" at {dim} = {', '.join(map(str, labels))}"
    se, unbounded = chosen[f"{measure}_mcse"].max().item(), chosen["unbounded_or_full"].values.ravel()
    notable = unbounded if unbounded.max() > 0.01 else None
    return what, numbers(chosen[measure].values.ravel()), numbers([se]), numbers(notable)


def comparison(summary, rows):
    yield from (line("", "ours", "se", "unbounded", "checked (R)", "published"), line(*["---"] * 6))
    for row in rows:
        checked = f"{numbers(row['checked'])} ({row['R']:,})" if "checked" in row else ""
        yield line(*ours(summary, row), checked, numbers(row.get("published")))


def own_table(summary, measure):
    """A row for each cell, along the levels or else along n."""
    along = LEVELS if summary.sizes["alpha"] > 1 else {"n": summary.n.values.tolist()}
    dims = [dim for dim in summary.done.dims if dim not in ("n", "alpha")]
    yield from (line("", "ours", "se", "unbounded"), line(*["---"] * 4))
    for index in np.ndindex(*(summary.sizes[dim] for dim in dims)):
        labels = {dim: summary[dim].values.tolist()[i] for dim, i in zip(dims, index, strict=True)}
        yield line(*ours(summary, {"sel": labels, "measure": measure} | ({} if along is LEVELS else {"along": along})))


def side_by_side(summary, measure):
    """A row for each condition and a column for each procedure: the share that never missed, and the median width."""
    summary = summary.squeeze(["n", "alpha"])
    held = 1 - summary[measure] if measure == "anytime_power" else summary[measure]
    yield from (line("", *summary.procedure.values), line(*["---"] * (summary.sizes["procedure"] + 1)))
    for condition, label in enumerate(summary.label.values):
        pairs = zip(held[condition].values, summary.median_width[condition].values, strict=True)
        yield line(label, *("" if np.isnan(share) else f"{numbers([share])} ({width:.3g})" for share, width in pairs))


def section(name, work, data):
    notes, experiment = NOTES[name], yaml.safe_load((CONF / f"experiment/{name}.yaml").read_text(encoding="utf-8"))
    measure = notes.get("measure", "coverage")
    files = data if "url" in experiment.get("distribution", {}) else []

    def run(folder, *overrides):
        return gue_sim.summarize(gue_sim.run(f"+experiment={name}", *files, *overrides, out=work / folder))

    def command(*overrides):
        return f"```sh\n{shlex.join(['python', '-m', 'gue_sim', f'+experiment={name}', *overrides])}\n```\n"

    summary = run(name)
    yield from (f"## {name}\n", f"**{experiment['title']}.** {experiment['aim']}\n", command())
    for figure in notes.get("figures", ["coverage"]):
        shutil.copy(work / name / f"figures/{figure}.png", HERE / f"{name}-{figure}.png")
        yield f"![{experiment['title']}: {figure.replace('_', ' ')}]({name}-{figure}.png)\n"
    if "condition" in summary.dims:
        yield from (*side_by_side(summary, measure), "")
    elif name in REFERENCE or "measure" in notes or "shows" in notes:
        yield from comparison(summary, REFERENCE[name]) if name in REFERENCE else own_table(summary, measure)
        yield ""
    yield notes["text"] + "\n"
    for i, overrides in enumerate(map(str.split, notes.get("shows", []))):
        yield from (
            command(*overrides, f"out=outputs/{name}_why"),
            *own_table(run(f"{name}_{i}", *overrides, "report=false"), measure),
            "",
        )


if __name__ == "__main__":
    work, data = Path(sys.argv[1]), [f"data.path={folder}" for folder in sys.argv[2:]]
    lines = [INTRODUCTION, *(text for name in NOTES for text in section(name, work, data))]
    (HERE / "README.md").write_text("\n".join(lines), encoding="utf-8")
