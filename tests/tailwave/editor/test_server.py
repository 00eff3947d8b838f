"""A real server on loopback: its guards, and the processes that do its jobs."""

import json
import runpy

import psutil
import pytest
from browsing import Server
from starlette.responses import Response

from tailwave.editor.guard import MOST_BYTES, Guard

OWN = '''
import os
import tailwave as tw

@tw.block
def scale(x, by: float = 1.0):
    """Multiplies, and crashes when by is 13."""
    print("noise on standard output")
    if by == 13 and len(x) > 3:
        os._exit(1)
    return by * x
'''


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("outer") / "root").mkdir()
    (folder / "own.py").write_text(OWN)
    (folder / "trap.py").write_text("open('ran', 'w')")
    (folder.parent / "secret.csv").write_text("1\n2\n")
    with Server(folder, "--blocks", "own.py") as started:
        yield started


def test_the_guards_refuse(server):
    def status(path="/api/list", method="POST", **headers):
        with server.request(method, path, None if "Content_Length" in headers else "{}", **headers) as response:
            return response.status

    listening = [one.laddr for one in psutil.Process(server.process.pid).net_connections() if one.status == "LISTEN"]
    assert listening == [("127.0.0.1", server.port)]
    assert (
        status() == status(Origin=f"http://127.0.0.1:{server.port}") == status(Host=f"localhost:{server.port}") == 200
    )
    assert status(f"/?token={server.token}", "GET", Authorization="") == 200

    for path in ("/", "/editor.js", "/api/list", "/api/job", "/unknown", "/?token=", "/?ticket=", "/?token=%C3%A9"):
        assert status(path, Authorization="") == status(path, "GET", Authorization=f"token {'0' * 48}") == 403
    for host in (f"rebound.invalid:{server.port}", f"127.0.0.1:{server.port + 1}", "127.0.0.1", ""):
        assert status(Host=host) == 403
    for origin in ("http://other.invalid", "null", f"http://127.0.0.1:{server.port + 1}", ""):
        assert status(Origin=origin) == 403
    assert status("/", "GET", Connection="Upgrade", Upgrade="websocket") == 403
    assert status(Content_Length=str(MOST_BYTES + 1)) == 413
    assert status(Transfer_Encoding="chunked") == 411
    assert status("/../own.py", "GET") == status("/own.py", "GET") == 404
    assert status("/api/save") == status("/api/job") == 400

    for key in ("trap.py:link", "python:trap.py:link", "link:trap.py:link", "file:trap.py", "file:../secret.json"):
        assert "error" in server.call("open", key=key)
    assert not (server.folder / "ran").exists()


def test_the_browsers_ticket_works_once_and_no_other_protocol_passes():
    def answer(kind, query):
        sent = []

        async def send(message):
            sent.append(message)

        scope = {"type": kind, "headers": [(b"host", b"127.0.0.1:1")], "query_string": query}
        with pytest.raises(StopIteration):
            guard(scope, None, send).send(None)
        return sent[0].get("status") or sent[0]["type"]

    guard = Guard(Response(), 1, "token", "ticket")
    assert [answer("http", query) for query in (b"ticket=ticket", b"ticket=ticket", b"token=token")] == [303, 403, 200]
    assert answer("websocket", b"token=token") == "websocket.close"


def test_jobs_are_confined_can_be_stopped_and_survive_a_crash(server, monkeypatch):
    def link(kind, **parameters):
        document = server.call("open", key="link:qam-awgn")
        sheet = document["sheet"]
        wire = next(wire for wire in sheet["wires"] if wire["target"][0] == "demodulator")
        sheet["nodes"].append({"id": "extra", "type": kind, "parameters": parameters})
        sheet["wires"].append({"source": wire["source"], "target": ["extra", "x"]})
        wire["source"] = ["extra", "y"]
        return document

    first = server.call("start")["catalogue"]["blocks"][0]
    assert (first["type"], first["group"], first["fields"][0]["name"]) == ("custom.scale", "Your own", "by")
    sound = link("custom.scale", by=2)
    assert "is outside" in server.job("run", link("FirFilter", taps="../secret.csv"))["error"]
    for option in ("store", "cluster"):
        assert f"no parameter {option!r}" in server.job("run", sound, options={option: "x"})["error"]
    assert "died" in server.job("run", link("custom.scale", by=13))["error"]

    swept = server.follow("sweep", sound, over=[["noise.ebn0_db", "0,1"]], options={"method": "plain"})
    done = [sum(point["status"] == "done" for point in news["points"]) for news in swept if "points" in news]
    assert done[:3] == [0, 1, 2]

    told = {}
    for news in server.follow("run", sound, options={"precision": 1e-5}):
        if news.get("progress", {}).get("done"):
            server.call("stop", key="job")
        told |= news
    assert told["stopped"]
    assert told["result"]["ber"] > 0

    assert ">extra<" in server.job("export", sound, form="svg")["text"]
    monkeypatch.chdir(server.folder)
    (server.folder / "script.py").write_text(server.job("export", sound, form="py")["text"])
    assert json.loads(runpy.run_path("script.py")["link"]["extra"].model_dump_json()) == {"by": 2}
