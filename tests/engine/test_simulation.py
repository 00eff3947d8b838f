import numpy as np
import pytest

import tailwave as tw


def noisy(rate=None):
    branch = tw.Graph("branch")
    branch.output(branch.input() >> tw.GaussianNoise(name="noise", variance=1), "heard")
    graph = tw.Graph()
    levels = graph.add(tw.BitSource(name="bits", rate=rate)) >> tw.NrzEncoder(name="levels", samples_per_bit=4)
    levels >> branch
    levels >> branch
    return graph


def heard(graph, symbols=50, name="branch", **options):
    return tw.simulate(graph, symbols, **options).probe(name).samples


def test_a_probe_has_a_time_axis_and_a_unit():
    run = tw.simulate(tw.link("ppm-apd"), 3)
    laser = run.probe("laser")
    assert (laser.unit, laser.time_unit, laser.samples_per_symbol, run.probe("apd").unit) == ("W", "s", 20, "A")
    assert laser.time == pytest.approx(np.arange(60) * 5e-5)
    assert set(laser.samples) == {1e-11, 13e-12}


def test_with_no_rate_time_is_in_symbols():
    probe = tw.simulate(noisy(), 2).probe("levels")
    assert (probe.time.tolist(), probe.time_unit) == ([0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75], "symbols")


def test_every_name_of_a_signal_finds_it():
    graph = noisy()
    run = tw.simulate(graph)
    names = ["branch", "branch.heard", "branch.noise", "branch.noise.y", graph.signal("branch")]
    assert {run.probe(name).name for name in names} == {"branch.noise.y"}
    assert run.signals == ["bits.bits", "levels.y", "branch.noise.y", "branch_2.noise.y"]


def test_the_seed_alone_sets_the_numbers():
    assert np.array_equal(heard(noisy(), seed=3), heard(noisy(), 80, seed=np.int64(3))[:200])
    assert not np.isin(heard(noisy(), seed=3), heard(noisy(), seed=4)).any()


def test_lanes_and_copies_of_a_subsystem_have_their_own_noise():
    run = tw.simulate(noisy(), 50, lanes=5)
    both = np.stack([run.probe(name).samples - run.probe("levels").samples for name in ("branch", "branch_2")])
    assert both.shape == (2, 200, 5)
    assert len(np.unique(both.round(12))) == both.size


def test_a_probe_changes_no_number():
    assert np.array_equal(heard(noisy(), probes="branch"), heard(noisy()))


def test_another_block_changes_no_number_even_if_it_lengthens_the_frame():
    graph = noisy()
    graph.signal("levels") >> tw.GaussianNoise(variance=1) >> tw.Downsample(factor=7) >> tw.Delay(samples=40)
    graph.add(tw.PrbsSource())
    graph.add(tw.BitSource())
    assert np.array_equal(heard(graph)[:200], heard(noisy()))


def test_the_order_of_drawing_changes_no_number():
    graph, backwards = noisy(), tw.Graph()
    for name in reversed(graph.blocks):
        backwards.add(graph[name], name)
    for name in graph.blocks:
        for port, source in graph.sources(name).items():
            backwards.connect(str(source), f"{name}.{port}")
    assert np.array_equal(heard(backwards), heard(graph))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"symbols": 0}, "simulate: symbols=0"),
        ({"lanes": 0}, "simulate: lanes=0"),
        ({"seed": -1}, "simulate: seed=-1"),
        ({"chunk": 1.5}, "simulate: chunk=1.5"),
        ({"probes": ["level"]}, "no block 'level'. Did you mean 'levels'?"),
        ({"probes": ["bits"]}, "branch.noise.y was not recorded"),
        ({"name": "levels.z"}, "block 'levels' has no output 'z'"),
    ],
)
def test_a_bad_request_is_refused(options, message):
    with pytest.raises(tw.TailwaveError) as refusal:
        heard(noisy(), **options)
    assert message in str(refusal.value)


@pytest.mark.parametrize(("symbols", "chunk"), [(1, None), (6, 4)])
def test_steps_join_into_one_run(symbols, chunk):
    graph = tw.link("nrz-filter")
    whole = tw.simulate(graph, 30, seed=3, lanes=2)
    running = tw.steps(graph, symbols, seed=3, lanes=2, chunk=chunk)
    parts = [next(running) for _ in range(30 // symbols)]
    for name in whole.signals:
        probes = [part.probe(name) for part in parts]
        np.testing.assert_array_equal(np.concatenate([probe.samples for probe in probes]), whole.probe(name).samples)
        np.testing.assert_array_equal(np.concatenate([probe.time for probe in probes]), whole.probe(name).time)


def test_steps_refuse_before_the_first_is_taken():
    with pytest.raises(tw.TailwaveError, match="no block 'filtre'"):
        tw.steps(tw.link("nrz-filter"), probes="filtre")
