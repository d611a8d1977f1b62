"""Run the experiments, and write README.md and its figures beside this file.

    python docs/gallery/make.py WORK_FOLDER [DATA_FOLDER] [--only EXPERIMENT]

The stores stay in WORK_FOLDER, so a second call computes nothing. DATA_FOLDER holds the files of the experiments on
real data, which are otherwise downloaded. notes.yaml has the text, and reference.yaml the values to compare with.
With --only, one experiment is run, and the other sections of README.md are kept as they are.
"""

import argparse
import itertools
import math
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import yaml
from scipy import stats

import gue_sim
from gue_sim.config import CONF

HERE = Path(__file__).parent
REFERENCE, NOTES = (
    yaml.safe_load((HERE / f"{name}.yaml").read_text(encoding="utf-8")) for name in ("reference", "notes")
)
LEVELS = {"alpha": [0.2, 0.1, 0.05, 0.01]}
AS_PLAIN_STUDY = [f"{key}=null" for key in ("question", "measure", "search", "target", "budget")]
CHECK = ["replications=4000", "seed=1", "paths.replications=0", "report=false"]
"""The settings of the plain study that checks a point which a search has found."""
INTRODUCTION = """# Gallery

This page shows the experiments of Dey, Martin and Williams, *Generalized Universal Inference on Risk Minimizers*, one
from their paper on multiple testing (`quantile_slopes`), and five of our own (`calibrators`, `anytime`, `regression`,
`sample_sizes` and `worst_case`), at their default sizes and seed. The last two are [searches](../questions.md).
`python -m gue_sim paper` runs all the others, and [make.py](make.py) writes this page.

Unless a row says otherwise, it lists coverage at the nominal levels 0.80, 0.90, 0.95 and 0.99.

- **Ours** are the values that the command above the table gives.
- **se** is the largest Monte Carlo standard error among our values in the row.
- **Unbounded** is the share of our sets that are unbounded, or that fill the bounds on theta. It is blank if under 1%.
  Such a set tends to cover, but says little or nothing about theta.
- **Checked** values come from a separate plain implementation of [the method](../method.md), with R replications.
  The tests require our values to agree with them.
- **Published** values are those recorded in the authors' scripts (GitHub, neil-dey/universal-inference), from at most
  5,000 replications. Most scripts use the levels k/99, so their values are at 0.808, 0.899, 0.949 and 0.990.

gue_sim implements the method as the paper states it. Where a published result differs from ours, its section says what
the authors' script does differently, and most give a command that shows the effect. We are grateful that the scripts
are public, which made these comparisons possible.
"""


def numbers(values):
    """A list of numbers as `.950 .990`. A text, such as "about nominal", is returned as it is."""
    if isinstance(values, str | None):
        return values or ""
    return " ".join("-" if x is None else f"{x:.3f}".removeprefix("0") for x in values)


def table_row(*cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def table_header(*headings):
    return table_row("", *headings), table_row(*["---"] * (len(headings) + 1))


def our_columns(summary, row, names):
    """The first four columns of a table, for a row in the form of reference.yaml.

    `names` is the experiment's `figures.names`, so that a row is called what the figures call it.
    """
    measure = row.get("measure", "coverage")
    chosen = summary.sel(row["sel"]).sel(row.get("along", LEVELS))
    heading = ", ".join(names.get(dim, {}).get(label, str(label)) for dim, label in row["sel"].items() if dim != "n")
    if "n" in row["sel"]:
        heading += f", n={row['sel']['n']}"
    if measure != "coverage":
        heading += f": `{measure}`"
    for dim, labels in row.get("along", {}).items():
        if summary.sizes[dim] > 1:
            heading += f" at {dim} = {', '.join(map(str, labels))}"
    se, unbounded = chosen[f"{measure}_mcse"].max().item(), chosen["unbounded_or_full"].values.ravel()
    notable = unbounded if unbounded.max() > 0.01 else None
    return heading, numbers(chosen[measure].values.ravel()), numbers([se]), numbers(notable)


def comparison_table(summary, rows, names):
    """Our values beside the checked and the published ones, for an experiment's rows of reference.yaml."""
    yield from table_header("ours", "se", "unbounded", "checked (R)", "published")
    for row in rows:
        checked = f"{numbers(row['checked'])} ({row['R']:,})" if "checked" in row else ""
        yield table_row(*our_columns(summary, row, names), checked, numbers(row.get("published")))


def table_of_cells(summary, measure, names):
    """A row for each cell, with its values at the four levels or, if the study has one level, at each n."""
    along = {} if summary.sizes["alpha"] > 1 else {"along": {"n": summary.n.values.tolist()}}
    dims = [dim for dim in summary.done.dims if dim not in ("n", "alpha")]
    yield from table_header("ours", "se", "unbounded")
    for labels in itertools.product(*(summary[dim].values.tolist() for dim in dims)):
        row = {"sel": dict(zip(dims, labels, strict=True)), "measure": measure, **along}
        yield table_row(*our_columns(summary, row, names))


def table_of_conditions(summary, measure):
    """A row for each condition and a column for each procedure: the share that never missed, and the median width."""
    summary = summary.squeeze(["n", "alpha"])
    never_missed = 1 - summary[measure] if measure == "anytime_power" else summary[measure]
    yield from table_header(*summary.procedure.values)
    for condition, label in enumerate(summary.label.values):
        pairs = zip(never_missed[condition].values, summary.median_width[condition].values, strict=True)
        entries = ["" if np.isnan(share) else f"{numbers([share])} ({width:.3g})" for share, width in pairs]
        yield table_row(label, *entries)


def table_of_slope_tests(summary, recorded, measures):
    """A column for each D, and a row for each shape and measure. The authors' values follow our type II errors."""
    summary, headings = summary.squeeze(), {"mean_type_two_error": "type II error of the merged test"}
    headings |= {"fdr": "false discovery rate of e-BH", "power": "power of e-BH"}
    yield from table_header(*(f"D = {D:g}" for D in summary.D.values), "se")
    for shape, measure in itertools.product(summary["shape"].values.tolist(), measures):
        ours, se = summary[measure].sel(shape=shape).values, summary[f"{measure}_mcse"].sel(shape=shape).max().item()
        entries = ["" if np.isnan(x) else numbers([x]) for x in ours]
        yield table_row(f"{shape}: {headings[measure]}", *entries, numbers([se]))
        if measure == "mean_type_two_error":
            theirs = [numbers([recorded[shape][D]]) if D in recorded[shape] else "" for D in summary.D.values.tolist()]
            yield table_row(f"{shape}: the same, as the authors record it", *theirs, ".050")


def with_interval(answer, name, form):
    """A search's value with its interval, as `.950 (.940 to .960)`. `form` writes one number."""
    value, lower, upper = (form(answer[name + suffix]) for suffix in ("", "_lower", "_upper"))
    return f"{value} ({lower} to {upper})"


def with_error(summary, measure):
    return f"{numbers([summary[measure].item()])} ({numbers([summary[f'{measure}_mcse'].item()])})"


def exact_sign_test_sizes(shift):
    """The least n at which the sign test has 80% power, and the least n from which it always has."""
    n, p = np.arange(1, 3001), stats.norm.cdf(shift)
    most = stats.binom.ppf(0.025, n, 0.5) - 1  # the test rejects if either sign occurs at most this often
    is_enough = stats.binom.cdf(most, n, p) + stats.binom.cdf(most, n, 1 - p) >= 0.8
    return n[is_enough].min(), n[~is_enough].max() + 1


def table_of_sample_sizes(answers, check):
    """A row for each shift and procedure. `check` summarises a plain study of an answer, with further overrides."""
    yield from table_header("n (95% interval)", "exact", "ratio", "power (se)", "mean used")
    for answer in sorted(answers, key=lambda answer: answer["distribution_loc"]):
        shift, is_fixed = answer["distribution_loc"], answer["variant"] == "one_look"
        (first, lasting), n = exact_sign_test_sizes(shift), math.ceil(answer["solution"])
        stopping = "fixed" if is_fixed else "first_rejection"
        plain = check(answer, f"distribution.loc={shift}", f"n={n}", f"stopping={stopping}")
        yield table_row(
            f"shift {shift}: `{answer['procedure']}`",
            with_interval(answer, "solution", "{:.1f}".format),
            f"{first}, {lasting}" if is_fixed else "",
            "" if is_fixed else f"{answer['solution'] / first:.1f}",
            with_error(plain, "power"),
            n if is_fixed else f"{plain.mean_sample_size.item():.0f}",
        )


def table_of_worst_cases(answers, check):
    """A row for each family and procedure. `check` summarises a plain study of an answer, with further overrides."""
    yield from table_header("point found", "coverage (95% interval)", "plain study (se)", "unbounded")
    for answer in answers:
        point = {key.removeprefix("distribution_"): x for key, x in answer.items() if key.startswith("distribution_")}
        plain = check(answer, *(f"+distribution.{key}={x}" for key, x in point.items()))
        unbounded = plain.unbounded_or_full.item()
        yield table_row(
            f"{answer['variant']}: `{answer['procedure']}`",
            ", ".join(f"{key} = {x:g}" for key, x in point.items()),
            with_interval(answer, "always_coverage", lambda x: numbers([x])),
            with_error(plain, "always_coverage"),
            numbers([unbounded] if unbounded > 0.01 else None),
        )


def search_results(name, experiment, work):
    """Run each variant of a question, check its answers, copy its figures here, and yield its lines."""
    answers = []
    for variant in experiment["variants"]:
        found = gue_sim.run(f"+experiment={name}", f"variant={variant}", out=work / name)
        answers += found.to_dataframe().reset_index().assign(variant=variant).to_dict("records")
        shutil.copy(work / name / variant / "figures/points.png", HERE / f"{name}-{variant}.png")
        yield f"![{experiment['title']}: {variant.replace('_', ' ')}]({name}-{variant}.png)\n"

    def check(answer, *overrides):
        others = {one["procedure"] for one in answers if one["variant"] == answer["variant"]} - {answer["procedure"]}
        words = [f"variant={answer['variant']}", *(f"+procedures.{other}=null" for other in others), *overrides]
        out = work / f"{name}_check_{answers.index(answer)}"
        return gue_sim.run(f"+experiment={name}", *AS_PLAIN_STUDY, *CHECK, *words, out=out).gue.summary()

    table = table_of_sample_sizes if experiment["question"] == "solve" else table_of_worst_cases
    yield from (*table(answers, check), "")


def section(name, work, data_overrides):
    """Run one experiment and its variations, copy its figures here, and yield the lines of its section."""
    notes, experiment = NOTES[name], yaml.safe_load((CONF / f"experiment/{name}.yaml").read_text(encoding="utf-8"))
    measure, names = notes.get("measure", "coverage"), experiment.get("figures", {}).get("names", {})
    files = data_overrides if "url" in experiment.get("distribution", {}) else []

    def run(folder, *overrides):
        ds = gue_sim.run(f"+experiment={name}", *files, *overrides, out=work / folder)
        return ds.gue.summary(over=notes.get("over"))

    def command(*overrides):
        return f"```sh\n{shlex.join(['python', '-m', 'gue_sim', f'+experiment={name}', *overrides])}\n```\n"

    yield from (f"## {name}\n", f"**{experiment['title']}.** {experiment['aim']}\n", command())
    if "question" in experiment:
        yield from (*search_results(name, experiment, work), notes["text"] + "\n")
        return
    summary = run(name)
    for figure in notes.get("figures", ["coverage"]):
        shutil.copy(work / name / f"figures/{figure}.png", HERE / f"{name}-{figure}.png")
        yield f"![{experiment['title']}: {figure.replace('_', ' ')}]({name}-{figure}.png)\n"
    if "recorded" in notes:
        yield from (*table_of_slope_tests(summary, notes["recorded"], ["fdr", "power", measure]), "")
    elif "condition" in summary.dims:
        yield from (*table_of_conditions(summary, measure), "")
    elif name in REFERENCE:
        yield from (*comparison_table(summary, REFERENCE[name], names), "")
    elif "measure" in notes:
        yield from (*table_of_cells(summary, measure, names), "")
    yield notes["text"] + "\n"
    for key, variation in notes.get("variations", {}).items():
        folder, overrides = f"{name}_{key}", variation["overrides"].split()
        yield from (variation["text"] + "\n", command(*overrides, f"out=outputs/{folder}"))
        varied = run(folder, *overrides, "report=false")
        if "recorded" in notes:
            yield from (*table_of_slope_tests(varied, notes["recorded"], [measure]), "")
        else:
            yield from (*table_of_cells(varied, measure, names), "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("work", type=Path)
    parser.add_argument("data", nargs="?")
    parser.add_argument("--only", choices=NOTES)
    given, page = parser.parse_args(), HERE / "README.md"
    sections = {text.split()[1]: text for text in re.split(r"\n(?=## )", page.read_text(encoding="utf-8"))[1:]}
    for name in [given.only] if given.only else NOTES:
        sections[name] = "\n".join(section(name, given.work, [f"data.path={given.data}"] if given.data else []))
    page.write_text(
        "\n".join([INTRODUCTION, *(sections[name] for name in NOTES if name in sections)]), encoding="utf-8"
    )
