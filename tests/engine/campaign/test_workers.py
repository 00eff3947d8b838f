"""The same numbers wherever the work is done, whatever dies on the way."""

import logging
import os
import signal
import socket
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import dask
import numba
import numpy as np
import pytest
from distributed import Client, LocalCluster

import tailwave as tw
from tailwave.engine.campaign import cluster as cluster_module
from tailwave.finding import run_file

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

#: One point that is counted and two that are tuned for.
OVER = {"noise.ebn0_db": [3, 9, 14]}


class Witness(tw.Block):
    """Signs a folder with its process. Whoever takes the file `bait` there dies, as does any worker if `deadly`."""

    folder: str
    deadly: bool = False

    def step(self, run, x):
        folder = Path(self.folder)
        (folder / f"{os.getpid()}.pid").touch()
        if self.deadly:
            os.kill(os.getpid(), signal.SIGKILL)
        with suppress(FileNotFoundError):
            (folder / "bait").rename(folder / "taken")
            os.kill(os.getpid(), signal.SIGKILL)
        return x


@numba.njit
def _bend(x, y):
    for t in range(len(x)):
        for lane in range(x.shape[1]):
            y[t, lane] = x[t, lane] + 0.01 * x[t, lane] ** 3


class Compiled(tw.Block):
    def step(self, run, x):
        _bend(x, run.out["y"])
        return run.out["y"]


@tw.block
def squash(x, drive: float = 0.3):
    return np.tanh(drive * x)


def link(*blocks):
    graph = tw.Graph()
    bits = graph.add(tw.BitSource())
    signal = bits >> tw.NrzEncoder() >> tw.GaussianNoise(name="noise", ebn0_db=9)
    for block in blocks:
        signal = signal >> block
    tw.BerCounter()(sent=bits, received=signal >> tw.ThresholdDetector())
    return graph


def signatures(folder):
    return {int(file.stem) for file in folder.glob("*.pid")}


def lay_bait(folder):
    """An `on_point` that has a worker die once the first point is finished."""
    return lambda point: (folder / "taken").exists() or (folder / "bait").touch()


def loopback_cluster(folder, workers, **options):
    options |= {"host": "127.0.0.1", "protocol": "tcp", "local_directory": str(folder), "silence_logs": 50}
    options |= {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    return LocalCluster(n_workers=workers, threads_per_worker=2, **options)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        loopback_cluster(tmp_path_factory.mktemp("dask"), workers=2) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def alone(tmp_path_factory, numbers):
    curve = tw.sweep(link(Witness(folder=str(tmp_path_factory.mktemp("alone")))), OVER, workers=1)
    assert [point.result.method for point in curve] == ["plain", "importance", "importance"]
    return numbers(curve)


@pytest.fixture
def own_link(tmp_path):
    """Blocks of every kind that a user can write, with a source file and a data file that are then gone."""
    source, taps = tmp_path / "far_away.py", tmp_path / "taps.csv"
    source.write_text(
        "import tailwave as tw\nLEAK = 0.01\nclass Leak(tw.Block):\n    def step(self, run, x): return x + LEAK\n"
    )
    taps.write_text("1\n0.1\n")
    channel = tw.FirFilter(taps=tw.DataFile(file=taps))
    witness = Witness(name="witness", folder=str(tmp_path))
    graph = link(channel, run_file(source).Leak(), Compiled(), squash(), witness)
    source.unlink()
    taps.unlink()
    yield graph
    sys.path.remove(str(tmp_path))


def test_two_workers_give_the_numbers_of_one(alone, numbers, own_link, hire_at_once, tmp_path):
    def either(own: bool = False):
        return own_link if own else link(Witness(folder=str(tmp_path)))

    curve = tw.sweep(either, OVER | {"own": [False, True]}, workers=2)
    assert len(signatures(tmp_path)) == 2
    assert os.getpid() not in signatures(tmp_path)
    results = [point.result for point in numbers(curve)]
    assert results[:3] == [point.result for point in alone]
    assert results[3:] == [point.result for point in numbers(tw.sweep(own_link, OVER, workers=1))]
    assert all(results)


def test_a_local_worker_that_dies_loses_nothing(alone, numbers, hire_at_once, tmp_path):
    curve = tw.sweep(link(Witness(folder=str(tmp_path))), OVER, workers=2, on_point=lay_bait(tmp_path))
    assert (tmp_path / "taken").exists()
    assert numbers(curve) == alone


def test_a_point_that_kills_every_worker_fails_alone(alone, numbers, hire_at_once, tmp_path):
    graph = link(Witness(name="witness", folder=str(tmp_path)))
    deadly, sound = tw.sweep(graph, {"witness.deadly": [True, False]}, workers=2)
    assert deadly.status == "failed"
    assert "worker process died" in deadly.error
    assert numbers([sound])[0].result == alone[1].result


def test_a_cluster_gives_the_numbers_of_one_worker(alone, numbers, client, tmp_path, caplog):
    assert numbers(tw.sweep(link(Witness(folder=str(tmp_path))), OVER, cluster=client)) == alone
    assert signatures(tmp_path) == set(client.run(os.getpid).values())
    assert not [record.getMessage() for record in caplog.records if record.levelname == "ERROR"]
    assert client.submit(abs, -1).result() == 1  # the caller's client stays open


def test_tasks_that_end_as_they_are_cancelled_leave_no_noise(client, caplog):
    crew = cluster_module.ClusterCrew(client)
    for pause in np.linspace(0, 0.03, 60):
        kept, dropped = crew.submit(abs, -1), [crew.submit(abs, -2) for _ in range(3)]
        time.sleep(pause)
        for task in dropped:
            task.cancel()
        assert kept.result() == 1
    crew.dismiss()
    assert not [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


def test_one_estimate_on_a_cluster_with_a_store(client, tmp_path):
    options = {"precision": 0.01, "seed": 7}
    here = tw.estimate("ppm-apd", workers=1, **options)
    there = tw.estimate("ppm-apd", cluster=client.cluster, store=tmp_path / "store", **options)
    assert there.to_dict() | {"seconds": 0} == here.to_dict() | {"seconds": 0}


def test_own_blocks_and_data_reach_a_cluster(numbers, own_link, client, tmp_path):
    there = tw.sweep(own_link, OVER, cluster=client.scheduler.address)
    assert os.getpid() not in signatures(tmp_path)
    assert {(point.status, point.error) for point in there} == {("done", None)}
    assert numbers(there) == numbers(tw.sweep(own_link, OVER, workers=1))


SCRIPT = """
import os, sys
import tailwave as tw
from tailwave.engine.campaign import crew

PARENT = os.getpid()

class Offset(tw.Block):
    def step(self, run, x):
        if os.getppid() == PARENT:
            print("in a worker", flush=True)
        return x + 0.1

graph = tw.Graph()
bits = graph.add(tw.BitSource())
noisy = bits >> tw.NrzEncoder() >> tw.GaussianNoise(ebn0_db=12) >> Offset()
tw.BerCounter()(sent=bits, received=noisy >> tw.ThresholdDetector())
crew._WORTH_HIRING, crew.Crew._hired = 0, property(lambda self: self._pool is not None)
print(tw.estimate(graph, cluster=sys.argv[1], store="store").ber)
print(tw.estimate(graph, workers=2).ber)
print(tw.estimate(graph, workers=1).ber)
print(tw.estimate(graph, workers=1, store="store").ber)
"""


def test_a_block_in_a_script_with_no_main_guard(client, python, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    output, errors = python("script.py", client.scheduler.address).communicate()
    assert not errors.replace("in a worker", "").strip()
    assert errors  # what workers print stays off standard output
    first, *others = map(float, output.split())
    assert others == [first] * 3


def test_a_cluster_worker_that_dies_loses_nothing(alone, numbers, client, tmp_path):
    curve = tw.sweep(link(Witness(folder=str(tmp_path))), OVER, cluster=client, on_point=lay_bait(tmp_path))
    assert (tmp_path / "taken").exists()
    assert numbers(curve) == alone


def test_a_lost_scheduler_keeps_the_finished_points(tmp_path):
    with ExitStack() as later, loopback_cluster(tmp_path, workers=1, processes=False) as cluster:
        address, close = cluster.scheduler_address, lambda point: cluster.sync(cluster.scheduler.close)
        curve = tw.sweep("qam-awgn", {"ebn0_db": "2:14:1"}, cluster=address, on_point=close)
        later.enter_context(dask.config.set({"distributed.comm.timeouts.connect": "0.1s"}))  # for a quick close
    assert {point.status for point in curve} == {"done", "failed"}
    assert all("Dask scheduler was lost" in point.error for point in curve if point.error)


def test_an_absent_scheduler_is_reported(monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(tw.TailwaveError, match="cannot reach a Dask scheduler"):
            tw.estimate("qam-awgn", cluster=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.parametrize("cluster", ["", 8786])
def test_what_is_no_cluster_is_refused(cluster, monkeypatch):
    monkeypatch.setattr("distributed.Client", None)
    with pytest.raises(tw.TailwaveError, match="address, or a Client"):
        tw.estimate("qam-awgn", cluster=cluster)


@pytest.mark.parametrize("workers", [0, -1, 1.5, 10**6])
def test_a_bad_count_of_workers_is_refused(workers):
    with pytest.raises(tw.TailwaveError, match="workers="):
        tw.estimate("qam-awgn", workers=workers)
