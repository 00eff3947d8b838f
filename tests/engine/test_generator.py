import mpmath
import numba
import numpy as np
import pytest
from scipy import stats

from tailwave.engine.running.generator import Bits, Normals, _direction, _next, _squared_radius, numpy_generator

EDGES = [0, 1, 2, 3, *(2**power + step for power in (11, 32, 53, 62, 63) for step in (-1, 0, 1)), 2**64 - 1]
_RANDOM = np.random.default_rng(0).integers(2**64, size=600, dtype=np.uint64)
WORDS = np.concatenate([np.array(EDGES, np.uint64), _RANDOM, _RANDOM >> np.arange(600, dtype=np.uint64) % 64])


def numpy_words(state, count):
    """What NumPy's SFC64 gives from each lane's state: shape (count, lanes)."""
    columns = []
    for lane in state.T:
        generator = np.random.SFC64()
        generator.state = generator.state | {"state": {"state": lane.copy()}}
        columns.append(generator.random_raw(count))
    return np.transpose(columns)


def normals(key, rows, lanes):
    return Normals(key).fill(np.empty((rows, lanes)))


def assert_uncorrelated(columns):
    """Every pair of columns, at a level that allows for how many pairs there are."""
    pairs = np.corrcoef(columns.T)[np.triu_indices(columns.shape[1], 1)] * np.sqrt(len(columns))
    assert np.abs(pairs).max() < stats.norm.isf(1e-4 / len(pairs))
    assert abs(pairs.mean()) < 4.5 / np.sqrt(len(pairs))


def test_the_words_are_numpys_sfc64():
    state = Bits((1,), 40)._state
    expected = numpy_words(state, 100)
    step = numba.njit(lambda state, lane: _next(state[0], state[1], state[2], state[3], lane))
    assert [[step(state, lane) for lane in range(5)] for _ in range(100)] == expected.tolist()


def test_bits_are_the_top_bits_of_the_words_bytes():
    bits = Bits((1,), 21)
    expected = np.ascontiguousarray(numpy_words(bits._state, 50)).view(np.uint8)[:, :21] >> 7
    assert np.array_equal(bits.fill(np.empty((50, 21), np.uint8)), expected)


def test_normals_are_box_muller_of_those_words():
    generator = Normals((1,))
    words = np.ascontiguousarray(numpy_words(generator._state, 300)).view(np.int32).astype(np.int64)
    high, low, turn = words[::3] & 2**31 - 1, words[1::3] & 2**31 - 1, words[2::3]
    radius, angle = np.sqrt(-2 * np.log((high * 2.0**31 + low + 0.5) / 2.0**62)), (turn | 1) * (np.pi / 2.0**33)
    along, across = radius * np.cos(angle) * np.where(turn & 1, -1, 1), radius * np.sin(angle)
    expected = np.hstack([np.where(turn & 2, across, along), np.where(turn & 2, along, across)])
    found = generator.fill(np.empty((100, 1024)))
    assert np.all(np.abs(found - expected) < 5e-7 * np.abs(expected) + 1e-7 / np.tile(radius, 2))


def test_the_logarithm_against_mpmath_at_every_depth():
    with mpmath.workdps(40):
        for word in map(int, WORDS >> np.uint64(2)):
            exact = float(-mpmath.log((mpmath.mpf(word) + 0.5) / 2**62))
            # Near u = 1, rounding u to a float32 is itself an error of 6e-8 in its logarithm.
            found = _squared_radius(np.int32(word >> 31), np.int32(word & 2**31 - 1)) / 2
            assert found == pytest.approx(exact, rel=3e-7, abs=1e-7)
    assert _squared_radius(np.int32(0), np.int32(0)) > 9.3**2
    assert _squared_radius(np.int32(-1), np.int32(-1)) > 0


def test_the_sine_and_cosine_against_mpmath():
    for word in WORDS.view(np.int32):
        turn = mpmath.mpf(int(word) | 1) / 2**33
        point = float(mpmath.cospi(turn)) * (-1) ** (int(word) & 1), float(mpmath.sinpi(turn))
        assert _direction(word) == pytest.approx(point[::-1] if int(word) & 2 else point, rel=3e-7, abs=0)


def test_the_distribution_out_to_five_deviations():
    edges = np.array([-np.inf, -5, *np.arange(-4.5, 4.6, 0.25), 5, np.inf])
    generator, out, counts = Normals((2,)), np.empty((1000, 1000)), 0
    for _ in range(24):
        counts += np.histogram(generator.fill(out), edges)[0]
    assert stats.chisquare(counts, 24e6 * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3
    assert stats.kstest(out.ravel()[:200_000], "norm").pvalue > 1e-3


@pytest.mark.parametrize("shape", [lambda z: z, np.square], ids=["values", "squares"])
def test_lanes_rows_and_keys_are_independent(shape):
    assert_uncorrelated(shape(normals((3,), 20_000, 64)))
    assert_uncorrelated(shape(normals((3,), 64, 20_000).T))  # the first rows, just after seeding
    keys = [(seed, name) for seed in range(16) for name in ("noise", "noise_2")] + [(0,), (0, 0), ("0",)]
    assert_uncorrelated(shape(np.transpose([normals(key, 100, 200).ravel() for key in keys])))


def test_the_two_of_a_pair_fill_the_plane_evenly():
    x, y = (stats.norm.cdf(half).ravel() for half in np.hsplit(normals((4,), 625, 1024), 2))
    assert stats.chisquare(np.histogram2d(x, y, 32, [(0, 1)] * 2)[0].ravel()).pvalue > 1e-3


def test_bits_are_fair_and_independent():
    bits = Bits((5,), 64).fill(np.empty((20_000, 64), np.uint8))
    assert abs(bits.mean() - 0.5) < 4.5 * 0.5 / np.sqrt(bits.size)
    assert_uncorrelated(bits)
    assert_uncorrelated(Bits((5,), 20_000).fill(np.empty((64, 20_000), np.uint8)).T)


@pytest.mark.parametrize(("family", "dtype"), [(lambda key, lanes: Normals(key), float), (Bits, np.uint8)])
@pytest.mark.parametrize("lanes", [1, 2, 7, 8, 67, 512])
def test_chunks_change_no_number(family, dtype, lanes):
    whole, pieces = family((6,), lanes).fill(np.empty((30, lanes), dtype)), family((6,), lanes)
    assert np.array_equal(np.vstack([pieces.fill(np.empty((rows, lanes), dtype)) for rows in (1, 22, 7)]), whole)


def test_numpys_generator_follows_its_key():
    assert (
        numpy_generator((1, "a")).random() == numpy_generator((1, "a")).random() != numpy_generator((1, "b")).random()
    )
