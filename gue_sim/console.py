"""Output that suits the user's console: characters that it can encode, and commands that its shell can read."""

import io
import re
import shlex
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

_lock = threading.Lock()
_open_contexts = 0
_original_handlers: list[tuple[Any, str]] = []
"""The streams that `escaping_unencodable` has changed, each with the error handler to restore."""


@contextmanager
def escaping_unencodable() -> Iterator[None]:
    """Make standard output and error print a backslash escape for any character that their encoding lacks.

    Printing a Greek label in cp1252 or ASCII would otherwise raise UnicodeEncodeError. Runs in several threads may
    overlap, so the streams are restored when the last of these contexts ends.
    """
    global _open_contexts
    with _lock:
        _open_contexts += 1
        for stream in (sys.stdout, sys.stderr):
            _original_handlers.append((stream, getattr(stream, "errors", None) or "strict"))
            _set_error_handler(stream, "backslashreplace")
    try:
        yield
    finally:
        with _lock:
            _open_contexts -= 1
            while _original_handlers and not _open_contexts:
                _set_error_handler(*_original_handlers.pop())


def _set_error_handler(stream: Any, handler: str) -> None:
    with suppress(AttributeError, OSError, ValueError):  # a notebook's stream, a broken pipe or a closed file
        stream.reconfigure(errors=handler)


class _Copying:
    """A stream that passes everything on, and keeps a copy of what the thread that made it writes."""

    def __init__(self, stream: Any) -> None:
        self.stream, self.copy, self._thread = stream, io.StringIO(), threading.get_ident()

    def write(self, text: str) -> Any:
        if threading.get_ident() == self._thread:
            self.copy.write(text)
        return self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def transcript() -> Iterator[io.StringIO]:
    """Yield a copy of what this thread prints to standard output inside the context."""
    copying = _Copying(sys.stdout)
    with redirect_stdout(copying):  # type: ignore[type-var]
        yield copying.copy


def shell_join(words: Iterable[str]) -> str:
    """Join the words of a command, quoted so that the user can paste it into this system's shell."""
    return " ".join(map(_quote_for_windows, words)) if sys.platform == "win32" else shlex.join(words)


def _quote_for_windows(word: str) -> str:
    """Put a word in double quotes if cmd or PowerShell would split it. cmd does not understand single quotes."""
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '\\"')  # a backslash is special only before a quote
    return f'"{escaped}"'
