"""The search for trapping sets, on codes whose weak spots are known."""

import numpy as np
import pytest

import tailwave as tw
from tailwave.blocks.codes.ldpc.matrix import ParityChecks
from tailwave.blocks.codes.ldpc.symmetry import orbit, symmetries

#: Tanner's (155, 64) code. Its distance is 20, and it has 155 (5, 3) and 465 (8, 2) trapping sets.
SHIFTS = [[5**row * 2**column % 31 for column in range(5)] for row in range(3)]
TANNER = np.block([[np.roll(np.eye(31, dtype=int), shift, axis=1) for shift in row] for row in SHIFTS])
QUICK = {"rule": "min-sum", "scale": 0.8, "clip": 10, "iterations": 20, "schedule": "flooding"}


def test_all_of_the_known_trapping_sets_of_tanners_code_are_found_with_their_reach():
    decoder = tw.LdpcDecoder(code=TANNER, **QUICK)
    rivals = decoder.rivals()
    names = [rival.name for rival in rivals]
    # Those that lie wholly in parity bits, the last three fifths, are left out.
    assert 140 <= names.count("(5, 3) trapping set") <= 155
    assert 450 <= names.count("(8, 2) trapping set") <= 465
    lengths = [rival.reach**2 * len(rival.inputs) for rival in rivals]
    assert lengths == sorted(lengths)
    assert len({rival.inputs for rival in rivals}) == len(rivals)
    for rival in rivals[:1000:97]:
        unsatisfied = (TANNER[:, rival.inputs].sum(axis=1) % 2).sum()
        assert rival.name == decoder.name_failure(rival.inputs) == f"({len(rival.inputs)}, {unsatisfied}) trapping set"
    soft = np.full((155, 2), 4 * 64 / 155 * 10**0.5)
    soft[list(rivals[0].inputs)] *= 1 - rivals[0].reach * np.array([0.97, 1.05])
    assert decoder.misled(soft, np.zeros((64, 2), np.uint8)).any(axis=0).tolist() == [False, True]


@pytest.mark.parametrize(
    ("pairs", "loose", "name"),
    [
        ([(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)], [], "codeword of weight 4"),
        ([(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (0, 4), (3, 4)], [4], "(5, 1) trapping set"),
    ],
)
def test_a_planted_weak_spot_comes_first(pairs, loose, name):
    size = np.max(pairs) + 1
    planted = np.zeros((93, size), int)
    for check, bits in zip(np.random.default_rng(2).permutation(93), [*pairs, loose], strict=False):
        planted[check, list(bits)] = 1
    first = tw.LdpcDecoder(code=np.hstack([TANNER[:, :20], planted, TANNER[:, 20:]]), iterations=10).rivals()[0]
    assert (first.inputs, first.name) == (tuple(range(20, 20 + size)), name)
    assert loose or first.reach == 1


def test_symmetries_are_found_in_any_order_of_the_columns():
    h = TANNER[:, np.random.default_rng(3).permutation(155)]
    generators = symmetries(ParityChecks.from_array(h))
    for image in generators:
        assert sorted(h[:, image].tolist()) == sorted(h.tolist())
    assert len(orbit((0, 1, 2, 3), generators, 10**4)) == 31 * 5 * 3
