"""Runs a search on outcomes that a test makes up."""

from gue_sim.search.base import Outcome


def finish(search, outcome):
    """Run a search, with `outcome(*point, count)` for each proposal, and check what every search promises."""
    while proposals := search.propose():
        assert len({proposal.point for proposal in proposals}) == len(proposals)
        for point, count in proposals:
            assert count > 0
            for value, searched in zip(point, getattr(search, "ranges", None) or [search.range], strict=True):
                assert searched.low <= value <= searched.high
                assert type(value) is (int if searched.integer else float)
        search.tell([outcome(*point, count) for point, count in proposals])
    assert sum(proposal.replications for done in search.rounds for proposal, _ in done) <= search.budget
    assert len(search.rounds) <= 20
    return search.answer()


def share(probability, rng):
    def outcome(*arguments):
        *point, count = arguments
        mean = rng.binomial(count, probability(*point)) / count
        return Outcome(count, mean, mean * (1 - mean) * count / max(count - 1, 1))

    return outcome


def gamma_mean(mean, shape, rng):
    def outcome(*arguments):
        *point, count = arguments
        values = mean(*point) * rng.gamma(shape, 1 / shape, count)
        return Outcome(count, values.mean(), values.var(ddof=1) if count > 1 else float("nan"))

    return outcome


def noiseless(value):
    return lambda *arguments: Outcome(arguments[-1], value(*arguments[:-1]), 0.0)
