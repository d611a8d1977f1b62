"""The command `drop`."""

from collections import defaultdict

from gue_sim.api.drop import drop_labels
from gue_sim.cli.commands import COMPLETE
from gue_sim.config.flags import parse
from gue_sim.errors import BadInput


def drop(arguments: list[str]) -> int:
    words = parse(arguments).words
    if len(words) < 2 or not all("=" in word for word in words[1:]):
        raise BadInput("Name a folder of results and the labels to remove, as in: drop outputs/svm procedure=offline")
    labels = defaultdict(list)
    for key, _, value in (word.partition("=") for word in words[1:]):
        labels[key].append(value)
    # The values of a repeated key are joined, since a list of them could be mistaken for one label that is a list.
    drop_labels(words[0].removeprefix("out="), {key: ",".join(values) for key, values in labels.items()})
    return COMPLETE
