"""Threads keep the order of their items, and work only a little ahead."""

import threading

import pytest

from gue_sim.core import threads


def test_results_keep_their_order_when_the_first_item_ends_last():
    second_has_ended = threading.Event()

    def work(item):
        if item == 0:
            assert second_has_ended.wait(60)
        second_has_ended.set()
        return item

    with threads.allowing(2):
        assert list(threads.in_order(work, range(9))) == list(range(9))


def test_few_items_are_taken_ahead_and_an_error_is_raised_in_its_turn():
    items = iter(range(-2, 100))
    with threads.allowing(2):
        results = threads.in_order(lambda item: 2 / item, items)
        assert [next(results), next(results)] == [-1, -2]
        with pytest.raises(ZeroDivisionError):
            next(results)
    assert next(items) == 3


def test_no_thread_is_started_by_default_or_from_another():
    def own_threads(_):
        return set(threads.in_order(lambda _: threading.current_thread(), range(4))) == {threading.current_thread()}

    assert own_threads(None)
    with threads.allowing(2):
        assert all(threads.in_order(own_threads, range(4)))
