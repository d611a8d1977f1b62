"""Holds a generator study's factors against the functions that should receive them."""

from difflib import get_close_matches

from gue_sim.engine.arguments import Parameters
from gue_sim.errors import BadInput
from gue_sim.scenario import generator
from gue_sim.study import schema
from gue_sim.study.builder import Builder
from gue_sim.study.nodes import Node
from gue_sim.study.sweep import Sweep


def with_needed_n(sweep: Sweep, builder: Builder, config: Node) -> Sweep:
    """Makes the setting n a factor if a function names it. Refuses a factor that would change nothing."""
    if config["distribution"].get("_name_") != "normal" or config["selection"].get("_name_") != "none":
        raise BadInput("A generator makes the data by itself, so it cannot go with a distribution or a selection.")
    takers = [generator.parameters(builder.parts.get("generator", config["generator"]).part)]
    takers += [Parameters(f, leading=1) for built in builder.procedures(config).values() for f in built.part.functions]
    if schema.names_code(config["truth"]):
        takers.append(Parameters(builder.parts.get("truth", config["truth"]).part))
    names, takes_any = {name for taker in takers for name in taker.names}, any(taker.any_name for taker in takers)
    rows = sweep.values.get("design", [])
    crossed = [key.removeprefix("design.") for key in sweep.values if key.startswith("design.")]
    factors = {*crossed, *(name for row in rows for name in row)}
    if "alpha" in takers[0].required:
        raise BadInput("The generator has an argument 'alpha', which is the name of the level. Call it something else.")
    n_given = "n" in (*sweep.objects, *(override.key for override in sweep.overrides))
    if "n" not in factors and ("n" in names or n_given):
        sweep, crossed = sweep.with_factor("n", builder.sizes), [*crossed, "n"]
    for name in sorted({*crossed, *factors} - names) if not takes_any else ():
        near = get_close_matches(name, names - factors - {"alpha", "rng"}, n=1, cutoff=0.7)
        if near or name in crossed or name == "n":  # in a design by rows, any other is a label for the reader
            hint = f"Did you mean '{near[0]}'?" if near else f"Name it, as in def generate(rng, {name}), or drop it."
            raise BadInput(f"No function has an argument '{name}', so that factor would change nothing. {hint}")
    return sweep
