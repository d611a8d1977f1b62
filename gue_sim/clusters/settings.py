"""Checks of `cluster.*` settings. Each error names the setting, the value and the way out."""

import math
import re
from collections.abc import Sequence

from gue_sim.errors import BadInput


def bad_setting(key: str, value: object, problem: str, example: object) -> BadInput:
    """Build the error for a bad value of `cluster.<key>`, with an example of a good one."""
    return BadInput(f"cluster.{key}={value!r} {problem}. Use, for example, cluster.{key}={example}.")


def require_count(key: str, value: object) -> None:
    if type(value) is not int or value < 1:
        raise bad_setting(key, value, "is not a whole number of at least 1", 4)


def require_seconds(key: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
        raise bad_setting(key, value, "is not a positive number of seconds", 600)


def require_word(key: str, value: object, example: str) -> None:
    """Require a name without spaces, or None. An integer is allowed, because YAML reads an account 1234 as one."""
    if value is not None and (type(value) not in (str, int) or not re.fullmatch(r"\S+", str(value))):
        raise bad_setting(key, value, "is not a name without spaces", example)


def require_memory(key: str, value: object) -> None:
    size = re.fullmatch(r"(\d+(?:\.\d+)?) ?[MGT](?:i?B)?", str(value), re.IGNORECASE)
    if not size or float(size[1]) == 0:
        raise bad_setting(key, value, "is not a size in MB, GB or TB", "8GB")


def as_lines(key: str, value: object, example: str) -> tuple[str, ...]:
    """Return a setting that lists lines of text as a tuple. A single string counts as one line."""
    lines = [value] if isinstance(value, str) else value
    if not isinstance(lines, Sequence) or not all(isinstance(line, str) and line for line in lines):
        raise bad_setting(key, value, "is not a list of lines of text", f"\"['{example}']\"")
    return tuple(lines)


def as_seconds(key: str, value: object) -> int:
    """Convert a duration written as [D-]HH:MM:SS to seconds.

    An integer is taken to be seconds already, because YAML converts an unquoted 12:00:00 to 43200.
    """
    seconds = value if type(value) is int else 0
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", str(value)):
        days, hours, minutes, rest = map(int, clock.groups("0"))
        seconds = ((days * 24 + hours) * 60 + minutes) * 60 + rest
    if seconds < 1:
        raise bad_setting(key, value, "is not a time as HH:MM:SS, D-HH:MM:SS or seconds", "04:00:00")
    return seconds
