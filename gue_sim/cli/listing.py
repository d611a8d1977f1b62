"""`list`: each group's options, with their summaries. It imports nothing heavy."""

from pathlib import Path

from gue_sim.config import CONF
from gue_sim.config.flags import parse
from gue_sim.errors import unknown

GROUPS = ("experiment", "distribution", "loss", "stopping", "selection", "calibrator", "cluster")


def _summary(file: Path) -> str:
    """A config file's first comment."""
    lines = file.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    comments = (line[1:].strip() for line in lines if line.startswith("#"))
    return next((comment for comment in comments if not comment.startswith("@package")), "")


def _summaries(group: str, folders: list[Path]) -> dict[str, str]:
    return {file.stem: _summary(file) for folder in folders for file in (folder / group).glob("*.yaml")}


def list_options(arguments: list[str]) -> int:
    parsed = parse(arguments)
    folders = [*map(Path, parsed.config_dir), CONF]
    found = {group: _summaries(group, folders) for group in GROUPS}
    found["procedures"] = _summaries("procedure", [CONF])
    for group in parsed.words:
        if group not in found:
            raise unknown("group", group, found)
    usage = {"experiment": "+experiment=NAME", "procedures": "+procedures.mine.kind=NAME"}
    for group in parsed.words or found:
        print(usage.get(group, f"{group}=NAME"))
        for name, summary in sorted(found[group].items()):
            print(f"  {name:<21} {summary}".rstrip())
        print()
    return 0
