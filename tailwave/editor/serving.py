"""Starting and ending the server."""

import asyncio
import os
import secrets
import socket
import sys
import threading
import webbrowser
from contextlib import redirect_stdout, suppress
from pathlib import Path

import uvicorn

from tailwave.editor.guard import Guard
from tailwave.editor.routes import Routes
from tailwave.editor.workspace import Workspace
from tailwave.engine.common.confinement import confined
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.diagram.graph import Graph
from tailwave.finding import files_run, find_family
from tailwave.graphs.link import LINKS

_LOOPBACK, _USUAL_PORT = "127.0.0.1", 8750


class Editor:
    """A server for the current folder. It listens once it is made, so its `address` can be used at once."""

    def __init__(self, graph: str | None, port: int | None) -> None:
        self._root = Path.cwd()
        self._token, self._ticket = secrets.token_hex(24), secrets.token_hex(24)
        drawn: dict[str, Graph] = {}
        workspace, first = Workspace(self._root, drawn), None
        if graph and graph.lower().endswith(".json"):
            with confined(self._root):
                first = workspace.key(graph)
                workspace.kept(first) or workspace.open(first)  # a file that is no graph is refused here
        elif graph:
            family = find_family(graph)
            first = f"link:{family.name}" if family in LINKS.values() else f"python:{graph}"
            drawn[first] = family({})
        self._routes = Routes(workspace, first, files_run(), self._token)
        self._socket = _listen(port)
        self._port = self._socket.getsockname()[1]
        self.address = f"http://{_LOOPBACK}:{self._port}/?token={self._token}"

    def serve(self, browse: bool) -> None:
        """Until Ctrl-C."""
        print(f"Editing in {self._root}. Ctrl-C ends it, and unsaved work is kept.", file=sys.stderr)
        if browse:
            once = f"http://{_LOOPBACK}:{self._port}/?ticket={self._ticket}"
            threading.Thread(target=webbrowser.open, args=[once], daemon=True).start()
        with confined(self._root), redirect_stdout(sys.stderr), suppress(KeyboardInterrupt):
            asyncio.run(self._serve())

    async def _serve(self) -> None:
        guarded = Guard(self._routes.app(), self._port, self._token, self._ticket)
        config = uvicorn.Config(
            guarded, ws="none", lifespan="off", proxy_headers=False, log_level="error", timeout_graceful_shutdown=1
        )
        await _Server(config, self._routes).serve([self._socket])


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, routes: Routes) -> None:
        super().__init__(config)
        self._routes = routes

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """The jobs end first, or their requests would be waited for."""
        for lane in self._routes.lanes:
            await lane.close()
        await super().shutdown(sockets)


def _listen(port: int | None) -> socket.socket:
    try:
        listener = socket.create_server((_LOOPBACK, _USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        cause = os.strerror(error.errno or 0)
        raise TailwaveError(f"cannot listen on port {port}: {cause}. Choose another, or --port 0.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
