"""A trial that skips firings must decide as one that makes them all."""

import numpy as np
import pytest

import tailwave as tw
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.problem.window import find_window
from tailwave.engine.running.feed import RandomFeed


@pytest.mark.parametrize(
    "settings", [{"noise": "26mV"}, {"noise": "10mV", "modulation": "pam4", "precoding": True}], ids=str
)
def test_the_last_errors_and_those_of_a_burst_after_them_are_the_same(settings):
    window = find_window(Link.of(tw.link("serdes", **settings), None))
    first, _ = window.for_errors["ctle"]
    assert -first < 4 * window.frames * 2 / 3
    errors = []
    for spans in (None, window.for_errors):
        scheduler, feed = window.link.scheduler(2048, window.frames, spans=spans), RandomFeed((1,))
        scheduler.reset(feed)
        scheduler.advance(window.frames, feed)
        last = window.link.wrong_bits(scheduler)[-1 - window.gap :].copy()
        scheduler.advance(8, feed)
        errors.append(np.vstack([last, window.link.wrong_bits(scheduler)]))
    assert errors[0].sum() > 50
    assert np.count_nonzero(errors[0] != errors[1]) < 0.01 * errors[0].sum()
