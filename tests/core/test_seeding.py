"""The quick way to many generators gives numpy's own."""

import pickle

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gue_sim.core.seeding import Draw, generators


@given(st.integers(0, 2**63 - 1), st.lists(st.integers(0, 10**7), max_size=2), st.integers(0, 10**9))
def test_generators_are_those_of_seed_sequence(seed, place, number):
    quick = generators(seed, Draw.WHOLE, *place, numbers=np.array([5, number]))(1)
    usual = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, *place, number)))
    assert quick.bit_generator.state == usual.bit_generator.state
    assert quick.bit_generator.seed_seq.spawn_key == usual.bit_generator.seed_seq.spawn_key
    assert pickle.loads(pickle.dumps(quick)).spawn(2)[1].random() == usual.spawn(2)[1].random()
