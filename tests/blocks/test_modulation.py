import itertools

import numpy as np
import pytest
from bench import through

import tailwave as tw

WIDTHS = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6, "256qam": 8, "1024qam": 10}


def counting(width):
    return tw.PatternSource(pattern="".join(f"{word:0{width}b}" for word in range(2**width)))


def points(modulation):
    width = WIDTHS[modulation]
    return through(counting(width), tw.Modulator(modulation=modulation), symbols=2**width).samples


@pytest.mark.parametrize("width", [1, 2, 5, 9])
def test_a_word_lights_the_slot_of_its_number(width):
    order = 2**width
    found = through(counting(width), tw.PpmEncoder(order=order, samples_per_slot=3), symbols=order).samples
    assert np.array_equal(found, np.repeat(np.eye(order).ravel(), 3))


def test_an_order_is_a_power_of_two():
    with pytest.raises(tw.TailwaveError, match="order=6: it should be a power of two, like 8"):
        tw.PpmEncoder(order=6)


def test_levels_are_held_for_the_bit():
    bits = tw.PatternSource(pattern="011")
    assert through(bits, tw.OokEncoder(samples_per_bit=2), symbols=3).samples.tolist() == [0, 0, 1, 1, 1, 1]
    assert through(bits, tw.NrzEncoder(amplitude=5), symbols=3).samples.tolist() == [-5, 5, 5]


@pytest.mark.parametrize("modulation", WIDTHS)
def test_a_constellation_has_unit_energy_the_textbook_distance_and_a_gray_code(modulation):
    found = points(modulation)
    size = len(found)
    least = 2 * np.sin(np.pi / size) if "psk" in modulation else np.sqrt(6 / (size - 1))
    distances = {(a, b): abs(found[a] - found[b]) for a, b in itertools.combinations(range(size), 2)}
    assert np.mean(np.abs(found) ** 2) == pytest.approx(1)
    assert min(distances.values()) == pytest.approx(least)
    assert {(a ^ b).bit_count() for (a, b), distance in distances.items() if distance < least * 1.001} == {1}


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "64qam", "256qam", "1024qam"])
def test_each_half_of_a_symbols_bits_begins_with_a_sign(modulation):
    found, width = points(modulation), WIDTHS[modulation]
    labels = np.arange(len(found))
    assert np.array_equal(found.real > 0, labels >> (width - 1) & 1)
    assert np.array_equal(found.imag > 0, labels >> (width // 2 - 1) & 1)


def test_bpsk_is_real():
    assert points("bpsk").dtype == float
    assert points("bpsk").tolist() == [-1, 1]
