"""The command `replay`."""

import os

from gue_sim.api.replay import replay_cells
from gue_sim.cli.commands import COMPLETE, INCOMPLETE
from gue_sim.config.conditions import condition_spec
from gue_sim.config.flags import parse
from gue_sim.config.locating import make_importable
from gue_sim.config.options import Options
from gue_sim.config.parts import PartBuilder
from gue_sim.config.stored_cells import stored_config
from gue_sim.core.manifest import CellIndex
from gue_sim.core.memo import Memo
from gue_sim.errors import BadInput
from gue_sim.store.folder import Folder
from gue_sim.store.root import Store
from gue_sim.study.cells import CellSpec
from gue_sim.study.point_cells import PointRun
from gue_sim.study.stored_cells import stored_cell


def replay(arguments: list[str]) -> int:
    parsed = parse(arguments)
    if not parsed.words or not all("=" in word for word in parsed.words[1:]):
        raise BadInput("Name the results and a replication, as in: replay outputs/svm replication=17")
    store = Store.require(Folder.at(parsed.words[0]))
    if store.manifest.question:
        raise BadInput(
            "The store holds a search, and only its own call can rebuild a point. In Python, add "
            "replay={'replication': NUMBER} to the call of solve or worst, or to gue_sim.run with the command's words."
        )
    for folder in (folder for folder in parsed.config_dir if not os.path.isdir(folder)):
        raise BadInput(f"--config-dir {folder} is not a folder.")
    make_importable(parsed.config_dir)
    parts, memo = PartBuilder(Options()), Memo()

    def spec_of(index: CellIndex, run: PointRun | None) -> CellSpec:
        config = stored_config(store.manifest, index, parts.options, trusted=bool(parsed.config_dir))
        return stored_cell(condition_spec((), config, parts), store.manifest, index, memo)

    given = dict(word.split("=", 1) for word in parsed.words[1:])
    return COMPLETE if replay_cells(store, given, spec_of) else INCOMPLETE
