"""What a store remembers of the user's code, and which definitions differ from what it remembers."""

from functools import cached_property
from typing import Any, NamedTuple

from gue_sim.core.digests import ArrayDigests
from gue_sim.core.manifest import CodeDescription
from gue_sim.user import randomness
from gue_sim.user.arguments import shown_name
from gue_sim.user.code_scan import ROOT, CodeScan
from gue_sim.user.source import describe

Checksums = dict[str, str | None]
"""A checksum by the name of each definition. None marks one that the code itself changes, such as a memo."""


class StudyDigests(NamedTuple):
    """The checksums of the large arrays that a study's functions capture, before and after the trial calls."""

    before: ArrayDigests
    after: ArrayDigests

    @classmethod
    def empty(cls) -> "StudyDigests":
        return cls(ArrayDigests(), ArrayDigests())


class UserCode:
    """The code behind one part of a study, such as its generator. Make it before that code is first called."""

    def __init__(self, roots: list[Any], package: str, digests: StudyDigests | None = None) -> None:
        self.roots, self._package, self._digests = roots, package, digests or StudyDigests.empty()
        self.name = shown_name(roots[0])
        self.scan = CodeScan(roots, package, self._digests.before)

    @cached_property
    def checksums(self) -> Checksums:
        """Ask for these after the trial calls: whatever those calls have changed is working state, and not code."""
        before, after = self.scan.checksums, CodeScan(self.roots, self._package, self._digests.after).checksums
        return {name: before[name] if before.get(name) == after.get(name) else None for name in before | after}

    @cached_property
    def description(self) -> CodeDescription:
        """The code as the report shows it. An object that cannot be inspected gets only its name, and still runs."""
        try:
            return describe(self.roots, self.scan.functions)
        except Exception:
            return CodeDescription(str(self.name), "", "")

    @property
    def notes(self) -> list[str]:
        sources = ", ".join(list(dict.fromkeys(self.scan.random_sources))[:3])
        return [randomness.note(f"The code of {self.name} draws from {sources}.")] if sources else []

    def changes_since(self, stored: Checksums) -> str:
        """Name the definitions that differ, or return "". A new or removed one shows in the code that uses it."""
        changed = [name for name, now in self.checksums.items() if now and stored.get(name) not in (None, now)]
        names = list({(name or ROOT).partition(" #")[0].replace(ROOT, self.name): None for name in changed})
        return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")
