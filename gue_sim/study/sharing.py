"""Computes a condition's `per_condition` values and its truth, each once, and prepares its `per_replication` values."""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gue_sim.core import calls
from gue_sim.core.memo import Memo
from gue_sim.core.records import PER_CONDITION, Records
from gue_sim.core.samples import private_copy
from gue_sim.core.seeding import Draw, generator
from gue_sim.errors import BadInput
from gue_sim.study.stored_truth import StoredTruths, TruthCall, TruthRecord
from gue_sim.user import randomness
from gue_sim.user.arguments import Parameters, name_of
from gue_sim.user.checksums import UserCode
from gue_sim.user.per_replication import PerReplication, factors_among, per_condition_among, shared_value
from gue_sim.user.shared_value import copies, explain_read_only
from gue_sim.user.vectors import is_series

TRUTH = "truth"


class SharedFunction(NamedTuple):
    """A function of `per_condition` or `per_replication`, or the truth function."""

    group: str
    name: str
    parameters: Parameters
    record: Records
    code: UserCode

    @property
    def key(self) -> str:
        """Its config key."""
        return TRUTH if self.group == TRUTH else f"{self.group}.{self.name}"

    @property
    def takes_rng(self) -> bool:
        """A truth keeps its own default for `rng`, since stored truths were computed with it."""
        return "rng" in (self.parameters.required if self.group == TRUTH else self.parameters.names)


class Computed(NamedTuple):
    """The result of a `per_condition` function or the truth function, with caveats about the call that gave it."""

    value: Any
    notes: list[str]


@dataclass(frozen=True)
class Sharing:
    """The shared functions of one condition. Conditions that give a function the same arguments share its value."""

    functions: dict[str, SharedFunction] = field(default_factory=dict)
    truth: SharedFunction | None = None
    factors: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    computed: Memo = field(default_factory=Memo)
    """The values that this run has computed, in any condition."""
    stored_truths: StoredTruths | None = None

    def needed_by(self, names: Iterable[str]) -> list[SharedFunction]:
        """Return the shared functions that these parameter names need, each after those that it needs itself."""
        found: dict[str, SharedFunction] = {}
        for one in (self.functions[name] for name in names if name in self.functions):
            found |= {other.name: other for other in [*self.needed_by(one.parameters.names), one]}
        return list(found.values())

    def supplied(self, names: Iterable[str]) -> dict[str, Any]:
        """Return the factors, with the shared values that these names need. Raises BadInput if a function fails."""
        found = dict(self.factors)
        for one in self.needed_by(names):
            if one.group == PER_CONDITION:
                found[one.name] = self._per_condition(one).value
            else:
                seed = self.seed if one.takes_rng else None
                found[one.name] = PerReplication(one.name, one.parameters.function, self._arguments(one), seed)
        return found

    def notes(self, keys: Collection[str]) -> list[str]:
        """Return the caveats about the `per_condition` values that have any of these config keys."""
        used = [one for one in self.functions.values() if one.group == PER_CONDITION and one.key in keys]
        return [note for one in used for note in self._per_condition(one).notes]

    def truth_record(self) -> TruthRecord:
        """Return what the truth function gives. It is not called if a store holds its result."""
        truth = self.truth
        assert truth
        key, stored = self._identity(truth), self.stored_truths
        call = self.computed.get((key, "call"), lambda: self._truth_call(truth))
        if stored and stored.may_be_read and (record := self.computed.get((key, "stored"), lambda: stored.find(call))):
            return record
        return self.computed.get(key, lambda: self._computed_truth(truth, call))

    def _truth_call(self, truth: SharedFunction) -> TruthCall:
        used = [truth, *self.needed_by(truth.parameters.names)]
        records, code = {one.key: one.record for one in used}, {one.key: one.code for one in used}
        return TruthCall.of(records, self._inputs(used), code)

    def _computed_truth(self, truth: SharedFunction, call: TruthCall) -> TruthRecord:
        value, notes = self._call(truth)
        if value is None:
            name = name_of(truth.parameters.function)
            raise BadInput(f"The truth {name} returned None. It must return a number or a mapping of them.")
        value = value.to_dict() if is_series(value) and len(value) == 1 else value
        return TruthRecord(call.without_written_files(), value, notes + self.notes(call.code))

    def _per_condition(self, one: SharedFunction) -> Computed:
        return self.computed.get(self._identity(one), lambda: self._call(one))

    def _identity(self, one: SharedFunction) -> tuple[Any, ...]:
        """Return a key that is equal for two conditions if the function has the same value in both."""
        used = [one, *self.needed_by(one.parameters.names)]
        return *((other.key, id(other.code)) for other in used), json.dumps(self._inputs(used), sort_keys=True)

    def _inputs(self, used: list[SharedFunction]) -> dict[str, Any]:
        """Return the factors that these functions receive, with the seed as `rng` if any of them draws."""
        named = {name for one in used for name in (self.factors if one.parameters.any_name else one.parameters.names)}
        seed = {"rng": self.seed} if any(one.takes_rng for one in used) else {}
        return {name: value for name, value in self.factors.items() if name in named} | seed

    def _arguments(self, one: SharedFunction) -> dict[str, Any]:
        role = TRUTH if one.group == TRUTH else f"{one.group} function"
        return one.parameters.fill(self.supplied(one.parameters.names), role, ("rng",))

    def _call(self, one: SharedFunction) -> Computed:
        """Call a `per_condition` function or the truth function, and note its warnings and foreign random numbers."""
        function, arguments = one.parameters.function, self._arguments(one)
        factors, shared = factors_among(arguments), per_condition_among(arguments)
        rng = {"rng": generator(self.seed, Draw.PER_CONDITION, *one.name.encode())} if one.takes_rng else {}
        subject = f"The truth {name_of(function)}" if one.group == TRUTH else f"The function of {one.key}"
        before = randomness.global_state()
        with calls.logging_to(calls.CallLog()) as log:
            try:
                returned = function(**private_copy(factors), **copies(shared), **rng)
                value = private_copy(returned) if one.group == TRUTH else shared_value(one.key, returned)
            except (Exception, SystemExit) as error:
                if isinstance(error, ValueError):
                    explain_read_only(error, shared)
                raise BadInput(
                    f"{subject} fails for {factors}{calls.place(error)}: {type(error).__name__}: {error}"
                ) from None
        notes = [f"{subject} gave a warning. {text}" for text in list(dict.fromkeys(log.unattributed))[:5]]
        seeds_it = any("seed" in own.__code__.co_names for own in one.code.scan.functions)
        if randomness.global_state() != before and not seeds_it:
            return Computed(value, [*notes, randomness.note(f"{subject} {randomness.GLOBAL_DRAWS}.")])
        return Computed(value, notes + one.code.notes)
