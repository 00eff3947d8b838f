import numpy as np
import pytest
from bench import assert_counted, link, through
from scipy import stats

import tailwave as tw

PAM4 = [-3, -1, 3, 1]
APSK = np.r_[np.exp(2j * np.pi * (np.arange(4) + 0.5) / 4), 2.7 * np.exp(2j * np.pi * (np.arange(12) + 0.5) / 12)]


@pytest.mark.parametrize("points", [np.array(PAM4), APSK, np.arange(512) + 1j], ids=len)
def test_a_label_is_the_place_in_the_list(points):
    width = len(points).bit_length() - 1
    counting = tw.PatternSource(pattern="".join(f"{label:0{width}b}" for label in range(len(points))))
    found = through(counting, tw.ConstellationMapper(points=points), symbols=len(points)).samples
    np.testing.assert_array_equal(found, points)
    assert np.iscomplexobj(found) == np.iscomplexobj(points)


def test_the_slicer_and_its_scores_pick_the_nearest_scaled_point():
    x = np.random.default_rng(1).normal(size=(500, 2)) @ [1, 1j]
    nearest = np.abs(x[:, None] - APSK / np.sqrt((4 + 12 * 2.7**2) / 16)).argmin(axis=1)
    slicer = tw.ConstellationSlicer(points=APSK, amplitude=1)
    np.testing.assert_array_equal(through(x, slicer, symbols=500).samples.reshape(-1, 4) @ [8, 4, 2, 1], nearest)
    scores = slicer.scores(tw.Run(1, {}, {}, np.zeros(1)), x[:, None])
    np.testing.assert_array_equal(scores.argmax(axis=1)[:, 0], nearest)


def test_gray_pam4_has_its_error_rate_at_an_ebn0():
    d = np.sqrt(0.8 * 10**0.5)
    graph = link(tw.ConstellationMapper(points=PAM4), tw.GaussianNoise(ebn0_db=5), tw.ConstellationSlicer(points=PAM4))
    assert_counted(graph, stats.norm.sf([d, 3 * d, 5 * d]) @ [3, 2, -1] / 4)


@pytest.mark.parametrize(
    ("points", "gain", "warned"),
    [(PAM4, 1.05, False), (PAM4, 0.7, True), (PAM4, 2, True), ([1, 1j, -1j, -1], 0.1, False)],
)
def test_a_wrong_scale_is_pointed_out_where_it_matters(points, gain, warned):
    graph = link(tw.ConstellationMapper(points=points), tw.Gain(gain=gain), tw.ConstellationSlicer(points=points))
    assert any("Set amplitude" in warning for warning in tw.simulate(graph, 1).warnings) == warned


@pytest.mark.parametrize(
    ("points", "message"), [([1, 2, 3], "not 3"), ([1], "not 1"), ([1, 2, 3, 2], "2 is there twice")]
)
def test_points_that_cannot_be_labelled_are_refused(points, message):
    with pytest.raises(tw.TailwaveError, match=f"ConstellationMapper: points=.*{message}"):
        tw.ConstellationMapper(points=points)
