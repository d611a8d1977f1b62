"""The command `replay`."""

from gue_sim.api.arguments import parse
from gue_sim.api.replay import replay_cells
from gue_sim.cli.commands import COMPLETE, INCOMPLETE
from gue_sim.config import locating as user_code
from gue_sim.config.hydra_bridge import Configs
from gue_sim.config.parts import PartCache
from gue_sim.errors import BadInput
from gue_sim.store.folder import Folder
from gue_sim.store.root import Store
from gue_sim.study.rebuilding import rebuild


def replay(arguments: list[str]) -> int:
    parsed = parse(arguments)
    if not parsed.words or not all("=" in word for word in parsed.words[1:]):
        raise BadInput("Name the results and a replication, as in: replay outputs/svm replication=17")
    store = Store.require(Folder.at(parsed.words[0]))
    user_code.make_importable(parsed.config_dir)
    parts, trusted = PartCache(Configs(parsed.config_dir)), bool(parsed.config_dir)
    given = dict(word.split("=", 1) for word in parsed.words[1:])
    succeeded = replay_cells(store, given, lambda index: rebuild(store.manifest, index, parts, trusted))
    return COMPLETE if succeeded else INCOMPLETE
