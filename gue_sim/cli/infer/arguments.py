"""Parses the arguments of `infer`. Hydra is not used, because its grammar refuses many column names."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gue_sim.engine.refit_schedule import check_refit_growth
from gue_sim.errors import BadInput, unknown

_KEYS = (
    *("column", "x", "y", "loss", "calibrator", "refit_growth", "bounds", "alpha", "seed", "shuffle", "format", "plot"),
    *("sheet", "rows", "encoding", "delimiter", "decimal", "missing", "extract", "layout", "categorical"),
)
_GROUPS = ("loss", "calibrator", "extract", "reference")
_FORMATS = ("text", "json")
_PLOT_TYPES = (".png", ".pdf", ".svg")
_CONSTANTS = {"null": None, "true": True, "false": False}
_LIST_ITEM = re.compile(r"""\s*("[^"]*"|'[^']*'|[^,]*?)\s*(?:,|$)""")


@dataclass(frozen=True)
class PartChoice:
    """The name and settings of the loss or the calibrator that the user chose."""

    name: str
    settings: dict[str, Any]

    def __str__(self) -> str:
        settings = ", ".join(f"{key}={value}" for key, value in self.settings.items())
        return f"{self.name} ({settings})" if settings else self.name


@dataclass(frozen=True)
class InferRequest:
    """The parsed arguments of one `infer` command."""

    path: Path
    columns: list[str]  # With x= and y=: the covariates, then the response.
    has_response: bool
    bracketed_name: str | None  # "[a]" as typed, in case it is one column's name and not a list.
    reader_options: dict[str, Any]  # Keyword arguments for `read_columns`.
    pattern: str | None  # The value of extract=PATTERN, the form that names no column.
    categorical: list[str]  # Columns whose numbers are codes for categories.
    references: dict[str, str]  # For a column of categories, its reference level.
    loss: PartChoice
    calibrator: PartChoice
    refit_growth: float
    bounds: tuple[Any, Any] | None  # The known bounds of the data, which the betting set needs.
    alpha: float
    seed: int
    shuffle: bool
    format: str
    plot: Path | None


def parse(arguments: list[str]) -> InferRequest:
    """Parse and check the words that follow `infer` on the command line."""
    path, given = _file_and_settings(arguments)
    typed = given.get("column", "")
    form = given.get("format", "text")
    if form not in _FORMATS:
        raise unknown("format", form, _FORMATS)
    return InferRequest(
        path=path,
        columns=_columns(given),
        has_response="y" in given,
        bracketed_name=typed if _is_list(typed) else None,
        reader_options=_reader_options(given),
        pattern=given.get("extract"),
        categorical=_categorical(given),
        references={name: _unquoted(level) for name, level in _dotted_settings(given, "reference").items()},
        loss=PartChoice(given.get("loss", "squared"), _part_settings(given, "loss")),
        calibrator=_calibrator(given),
        refit_growth=check_refit_growth(_parse_value(given.get("refit_growth", "0"))),
        bounds=_bounds(given["bounds"]) if "bounds" in given else None,
        alpha=_alpha(given.get("alpha", "0.05")),
        seed=_whole_number("seed", given.get("seed", "0")),
        shuffle=_boolean("shuffle", given.get("shuffle", "false")),
        format=form,
        plot=_plot_path(Path(given["plot"]).expanduser()) if "plot" in given else None,
    )


def _file_and_settings(arguments: Iterable[str]) -> tuple[Path, dict[str, str]]:
    """Return the data file's path, and the text of each key=value argument by its key."""
    files: list[str] = []
    given: dict[str, str] = {}
    for argument in arguments:
        key, equals, value = argument.partition("=")
        group, dot, _ = key.partition(".")
        if equals and (key in _KEYS or (dot and group in _GROUPS)):
            if key in given:
                raise BadInput(f"{key} is given twice ({given[key]} and {value}). Keep one.")
            if not value:
                raise BadInput(f"{key}= has no value. Write it straight after the =, with no space.")
            given[key] = value
        elif equals and (files or not Path(argument).exists()):
            raise unknown("setting of infer called", key, _KEYS)
        else:
            files.append(argument)
    if not files:
        raise BadInput("infer needs a data file, as in: infer data.csv column=weight")
    if len(files) > 1:
        raise BadInput(
            f"infer takes one file and then key=value settings, but got {', '.join(map(repr, files))}. "
            'Put a name with spaces in quotes, as in column="body weight".'
        )
    return Path(files[0]), given


def _columns(given: dict[str, str]) -> list[str]:
    keys = {"column", "x", "y"}.intersection(given)
    if keys == {"column"}:
        return _parse_names(given["column"])
    if keys == {"x", "y"}:
        return [*_parse_names(given["x"]), _unquoted(given["y"])]
    raise BadInput(
        "Name the data either with column=NAME or, for a regression or classification loss, "
        "with both x=[NAME,...] and y=NAME."
    )


def _categorical(given: dict[str, str]) -> list[str]:
    if "categorical" not in given:
        return []
    if "y" not in given:
        raise BadInput(f"categorical={given['categorical']} is for the columns in x= and y=. Leave it out.")
    return _parse_names(given["categorical"])


def _reader_options(given: dict[str, str]) -> dict[str, Any]:
    """Return the keyword arguments for `read_columns`."""
    texts = ("sheet", "encoding", "delimiter", "decimal", "layout")
    reader_options: dict[str, Any] = {key: _unquoted(given[key]) for key in texts if key in given}
    reader_options["extract"] = _dotted_settings(given, "extract")
    if "rows" in given:
        reader_options["rows"] = _whole_number("rows", given["rows"])
    if "missing" in given:
        reader_options["missing"] = _parse_names(given["missing"])
    return reader_options


def _calibrator(given: dict[str, str]) -> PartChoice:
    """Return the chosen calibrator. A number in place of a name means a fixed learning rate."""
    name, settings = given.get("calibrator", "central"), _part_settings(given, "calibrator")
    rate = _parse_value(name)
    if not isinstance(rate, int | float):
        return PartChoice(name, settings)
    if "omega" in settings:
        raise BadInput(f"calibrator={name} and calibrator.omega both set the rate. Keep one.")
    return PartChoice("fixed", {"omega": rate, **settings})


def _alpha(text: str) -> float:
    alpha = _parse_value(text)
    if not (isinstance(alpha, float) and 0 < alpha < 1):
        raise BadInput(f"alpha={text} is not one number between 0 and 1. For 95% sets use alpha=0.05.")
    return alpha


def _whole_number(key: str, text: str) -> int:
    if not text.isdecimal():
        raise BadInput(f"{key}={text} is not a whole number. Write it as in {key}=20.")
    return int(text)


def _boolean(key: str, text: str) -> bool:
    if not isinstance(value := _parse_value(text), bool):
        raise BadInput(f"{key}={text} is not a switch. Write {key}=true or {key}=false.")
    return value


def _plot_path(path: Path) -> Path:
    if path.suffix.lower() not in _PLOT_TYPES:
        raise BadInput(f"plot={path} must end in one of {', '.join(_PLOT_TYPES)}.")
    if not path.parent.is_dir():
        raise BadInput(f"plot={path} is in a folder that does not exist. Create {path.parent} first.")
    return path


def _dotted_settings(given: dict[str, str], group: str) -> dict[str, str]:
    """Return the text of each argument group.KEY=VALUE, by its KEY."""
    return {key.partition(".")[2]: text for key, text in given.items() if key.startswith(f"{group}.")}


def _part_settings(given: dict[str, str], group: str) -> dict[str, Any]:
    if name := given.get(f"{group}.name"):
        raise BadInput(f"There is no setting {group}.name. Write {group}={name}.")
    return {key: _parse_value(text) for key, text in _dotted_settings(given, group).items()}


def _bounds(text: str) -> tuple[Any, Any]:
    ends = _parse_value(text)
    if not isinstance(ends, list) or len(ends) != 2 or not all(type(end) in (int, float, type(None)) for end in ends):
        raise BadInput(f"bounds={text} is not two numbers. For shares use bounds=[0,1]; with no upper one, [0,inf].")
    return ends[0], ends[1]


def _parse_value(text: str) -> Any:
    """Return an argument's text as a list, a number, a boolean, None, or else a string."""
    if _is_list(text):
        return [_parse_value(item) for item in _parse_names(text)]
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return _CONSTANTS.get(text.lower(), _unquoted(text))


def _parse_names(text: str) -> list[str]:
    """Return the names in a list such as [age,body mass,'dose, mg']. Any other text is a single name."""
    if not _is_list(text):
        return [_unquoted(text)]
    return [_unquoted(item) for item in _LIST_ITEM.findall(text[1:-1]) if item]


def _is_list(text: str) -> bool:
    return text.startswith("[") and text.endswith("]")


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text
