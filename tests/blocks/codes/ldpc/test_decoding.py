"""The encoder against H, and the decoder against a plain loop in float64."""

import math

import numpy as np
import pytest

import tailwave as tw
from tailwave.blocks.codes.ldpc.parameter import as_matrix

DECODERS = [
    {"schedule": schedule, "iterations": 6} | rule
    for schedule in ("layered", "flooding")
    for rule in (
        {},
        {"clip": 2.5, "early_stop": False},
        {"rule": "min-sum"},
        {"rule": "min-sum", "scale": 0.75, "clip": 3},
        {"rule": "min-sum", "offset": 0.4},
    )
]


def dense(block):
    matrix = as_matrix(block.code)
    h = np.zeros((matrix.m, matrix.n), int)
    h[matrix.checks, matrix.bits] = 1
    return h


def decode(decoder, soft):
    return decoder.step(tw.Run(soft.shape[1], {}, {}, np.zeros(0)), soft)


def received(decoder, lanes, deviation, firings=1):
    rng = np.random.default_rng(1)
    message = rng.integers(2, size=(firings * decoder.ports().outputs["bits"].rate, lanes), dtype=np.uint8)
    levels = 1 - 2.0 * decoder.codeword(message)
    return message, 2 / deviation**2 * (levels + deviation * rng.standard_normal(levels.shape))


def check_message(decoder, others):
    if decoder.rule == "min-sum":
        size = np.clip(decoder.scale * abs(others).min(axis=0, initial=np.inf) - decoder.offset, 0, decoder.clip)
        return np.sign(others).prod(axis=0) * size
    limit = math.tanh((decoder.clip or 17) / 2)
    return 2 * np.arctanh(np.clip(np.tanh(others / 2).prod(axis=0), -limit, limit))


def plain_loop(decoder, soft):
    """The posteriors before each iteration and after the last. A lane that has stopped stays as it is."""
    h, history = dense(decoder), [soft]
    messages, stopped = np.zeros((*h.shape, soft.shape[1])), np.zeros(soft.shape[1], bool)
    for _ in range(decoder.iterations):
        old = messages.copy()
        for check, bits in enumerate(map(np.flatnonzero, h)):
            seen = (messages if decoder.schedule == "layered" else old)[:, bits]
            extrinsic = soft[bits] + seen.sum(axis=0) - seen[check]
            for place, bit in enumerate(bits):
                messages[check, bit] = check_message(decoder, np.delete(extrinsic, place, 0))
        history.append(np.where(stopped, history[-1], soft + messages.sum(axis=0)))
        stopped = decoder.early_stop & ~(h @ (history[-1] < 0) % 2).any(axis=0)
    return np.array(history)


def rank(h):
    rows, found = [int("".join(map(str, row)), 2) for row in h], 0
    while any(rows):
        pivot, found = max(rows), found + 1
        rows = [min(row, row ^ pivot) for row in rows]
    return found


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("lanes", [5, 136])
def test_words_satisfy_any_matrix_and_begin_with_the_message_if_they_can(seed, lanes):
    rng = np.random.default_rng(seed)
    h = (rng.random((12, 40)) < 0.1 * (1 + seed)).astype(int)
    redundant = np.vstack([h[:3] ^ h[3:6], h, 0 * h[:1]])
    encoder = tw.LdpcEncoder(code=redundant)
    k = encoder.ports().inputs["bits"].rate
    assert k == 40 - rank(h)
    message = rng.integers(2, size=(2, k, lanes), dtype=np.uint8)
    words = encoder.codeword(message.reshape(-1, lanes)).reshape(2, 40, lanes)
    assert not (redundant @ words % 2).any()
    free = [column for column in range(40) if rank(h[:, column:]) == (rank(h[:, column + 1 :]) if column < 39 else 0)]
    assert np.array_equal(words[:, free], message)


def test_the_ccsds_code_has_the_generator_of_its_standard():
    # CCSDS 231.0-B gives the parity of the first message bit of each block of 16.
    parity = tw.LdpcEncoder().codeword(np.eye(64, dtype=np.uint8)[:, ::16])[64:]
    rows = [bytes(np.packbits(column)).hex().upper() for column in parity.T]
    assert rows == ["0E69166BEF4C0BC2", "7766137EBB248418", "C480FEB9CD53A713", "4EAA22FA465EEA11"]


@pytest.mark.parametrize("settings", DECODERS, ids=str)
def test_decisions_margins_and_misled_bits_are_those_of_a_plain_loop(settings):
    decoder = tw.LdpcDecoder(**settings)
    message, soft = received(decoder, 43, 0.8)
    history = plain_loop(decoder, soft)
    assert np.array_equal(decode(decoder, soft), history[-1, :64] < 0)

    least, margins = (history[:, :64] * (1 - 2.0 * message)).min(axis=1), decoder.margin(soft, message)[0]
    fails = least[-1] < 0
    assert 3 < fails.sum() < 40
    assert margins[fails] == pytest.approx(np.arcsinh(least[-1, fails]), abs=1e-3)
    for lane in np.flatnonzero(~fails):
        last = np.flatnonzero(least[:, lane] < 0)[-1]
        crossing = np.interp(0, least[last : last + 2, lane], [last, last + 1])
        assert margins[lane] == pytest.approx(6 - crossing, abs=1e-3)

    unsatisfied = (dense(decoder) @ (history[:0:-1] < 0) % 2).sum(axis=1)
    nearest = history[:0:-1][unsatisfied.argmin(axis=0), :, np.arange(43)].T < 0
    assert np.array_equal(decoder.misled(soft, message), nearest != decoder.codeword(message))


@pytest.mark.parametrize("settings", [one | {"clip": 8} for one in DECODERS[::2]], ids=str)
def test_uneven_checks_and_erased_bits_are_decoded_as_by_a_plain_loop(settings):
    h = np.random.default_rng(4).random((14, 30)) < np.linspace(0.1, 0.5, 14)[:, None]
    decoder = tw.LdpcDecoder(code=np.vstack([h, np.eye(30)[-1], np.zeros(30)]), **settings)
    message, soft = received(decoder, 20, 0.9)
    soft = np.round(1024 * soft) / 1024  # unscaled min-sum has exact ties, which rounding must not decide
    soft[20] = 0
    decided = decode(decoder, soft)
    assert (decided != message).any()
    assert np.array_equal(decided, plain_loop(decoder, soft)[-1, decoder._encoding.message] < 0)


@pytest.mark.parametrize(("degree", "level"), [(3, 0.01), (4, 50), (300, 7), (300, 0.01)])
def test_sum_product_is_accurate_for_long_checks_and_far_past_17(degree, level):
    decoder = tw.LdpcDecoder(code=np.ones((1, degree)), clip=60, iterations=1)
    soft = np.full((degree, 1), float(level))
    soft[0] = -1.1 * level
    pull = -math.log(math.tanh(-(degree - 1) / 2 * (math.log1p(-math.exp(-level)) - math.log1p(math.exp(-level)))))
    margin = decoder.margin(soft, np.zeros((degree - 1, 1), np.uint8))
    assert math.sinh(margin.item()) == pytest.approx(pull - 1.1 * level, abs=1e-6 * max(1, 20 * level))


@pytest.mark.parametrize("settings", [{}, {"rule": "min-sum", "schedule": "flooding", "early_stop": False}], ids=str)
def test_a_word_does_not_depend_on_its_neighbours(settings):
    decoder = tw.LdpcDecoder(iterations=200, **settings)
    message, soft = received(decoder, 21, 0.85, firings=2)
    soft[:, 3], soft[:, 7], soft[::2, 8] = 1e300 * soft[:, 3], np.nan, -np.inf
    alone = [decoder.margin(soft[:, [lane]], message[:, [lane]]) for lane in range(21)]
    assert np.isfinite(alone).all()
    assert np.array_equal(decoder.margin(soft, message), np.hstack(alone))


@pytest.mark.parametrize("settings", [{"iterations": 2}, {"rule": "min-sum"}], ids=str)
def test_the_margin_is_negative_just_when_a_message_bit_is_wrong(settings):
    # So short a code often stops on a wrong codeword, and whole numbers often tie at zero.
    decoder = tw.LdpcDecoder(code={"size": 3, "shifts": [[0, 1, 2, -1], [[0, 1], -1, 0, 0]]}, **settings)
    message, soft = received(decoder, 2000, 1.0)
    for values in (soft, np.round(soft / 2)):
        wrong = (decode(decoder, values) != message).any(axis=0)
        assert 100 < wrong.sum() < 1900
        assert np.array_equal(decoder.margin(values, message)[0] < 0, wrong)


def test_the_margin_is_continuous_where_the_first_error_appears_and_where_the_last_stays():
    decoder, message = tw.LdpcDecoder(iterations=1), np.zeros((64, 2000), np.uint8)
    soft = np.full((128, 2000), 3.0)
    soft[0] = np.linspace(1, -30, 2000)
    margins = decoder.margin(soft, message)[0]
    assert margins[0] > 1 and margins[-1] < -1
    assert -0.03 < np.diff(margins).min() < np.diff(margins).max() < 0


def test_the_link_gives_each_message_bit_its_energy_and_corrects_the_channel():
    run = tw.simulate(tw.link("ldpc-awgn", ebn0_db=5), 100, lanes=8, seed=1)
    noise = run.probe("noise").samples - run.probe("modulator").samples
    assert noise.var() == pytest.approx(10**-0.5, rel=4 * math.sqrt(2 / noise.size))
    assert np.array_equal(run.probe("decoder").samples, run.probe("bits").samples)


@pytest.mark.parametrize("setting", [{"scale": 0.5}, {"offset": 1}, {"clip": 100}], ids=str)
def test_sum_product_refuses_what_it_cannot_honour(setting):
    with pytest.raises(tw.TailwaveError, match=f"{next(iter(setting))}=.*-(sum|product)"):
        tw.LdpcDecoder(**setting)
