"""The entry point of the `infer` command. Slow imports are put off until the arguments have been checked."""

import sys

from gue_sim.cli.infer.arguments import parse

HELP = """\
usage: gue-sim infer FILE column=NAME [key=value ...]
       gue-sim infer FILE x=[NAME,...] y=NAME loss=LOSS [key=value ...]

Print the estimate, and the online and offline GUe sets, for data in a CSV, TSV, xlsx or Parquet file.
For a quantile, or a mean with bounds, also print the betting set, which is proved to hold at any stopping time.
The rows are taken to be independent draws, and used in the file's order.

The data
  column=NAME       the observations; column=[a,b] for kmeans. Quote spaces: column="body mass"
  x=[a,b] y=NAME    covariates and response, for a regression or classification loss. Text is read as categories
  categorical=[a]   columns whose numbers are codes for categories
  reference.a=LEVEL the category that the others are compared with
  shuffle=false     true puts sorted or grouped rows in a random order. It is no cure for a time series

The method
  loss=squared      also absolute, quantile, quantile_regression, threshold, hinge, savage, kmeans,
                    least_squares, logistic, huber, expectile
  loss.KEY=VALUE    loss.q=0.9, loss.start=0, loss.lower=0, loss.upper=1, loss.focus=0, loss.k=2;
                    loss.standardise=true frees the penalty of hinge from the covariates' origins and units
  calibrator=central    guarded is safer on skewed data. Also another calibrator's name, or a number for a fixed rate
  calibrator.KEY=VALUE  calibrator.warmup=5, calibrator.factor=0.5, calibrator.grid=[0,1,101]
  refit_growth=0    0.1 refits the online GUe only when the rows have grown by 10%: far quicker for a long regression
  bounds=[a,b]      values that no observation can pass, known beforehand; one may be inf
  alpha=0.05        the sets have nominal coverage 1 - alpha
  seed=0            for the shuffle and the calibrator's random draws

The output
  format=text       or json: one object on standard output. Notes go to standard error
  plot=FILE.png     draw the confidence sequence (.png, .pdf or .svg)

Reading the file, where it leaves a doubt
  sheet=NAME        a workbook's sheet, by name or number
  rows=N            read only the first N data rows
  encoding=NAME     such as utf-8, cp1252 or shift_jis
  delimiter=CHAR    or comma, semicolon, tab, pipe, space
  layout=row_names  each row starts with a name that the header lacks; or ragged: rows differ only at their ends
  decimal=point     or comma
  missing=[-999,x]  further values that mean missing
  extract=PATTERN   take the number out of text with a regular expression; extract.NAME= for one column
"""


def infer(arguments: list[str]) -> int:
    """Run the command on the arguments after the word `infer`. Bad input raises BadInput."""
    if {"--help", "-h"}.intersection(arguments):
        print(HELP, end="")
        return 0
    request = parse(arguments)

    from gue_sim.cli.infer import notes, output
    from gue_sim.cli.infer.analysis import analyse

    analysis = analyse(request, say=_print_note)
    cautions = list(notes.explain(analysis))
    if request.plot:
        from gue_sim.cli.infer.plot import save_sequence

        save_sequence(analysis, request.plot)
    if request.format == "json":
        print(output.as_json(analysis, [*analysis.table.notes, *analysis.design.notes, *cautions]), flush=True)
    else:
        print(output.as_text(analysis), flush=True)
    for caution in cautions:
        _print_note(caution)
    return 0


def _print_note(note: str) -> None:
    print(f"Note: {note}", file=sys.stderr)
