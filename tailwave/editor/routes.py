"""What the page can ask. Every call is a POST of JSON."""

import threading
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any, TypeVar

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response, StreamingResponse
from starlette.routing import Route

from tailwave.editor.catalogue import catalogue
from tailwave.editor.checking import check
from tailwave.editor.guard import refusal
from tailwave.editor.jobs import JOB, ExportJob, ProbeJob
from tailwave.editor.lanes import Lane
from tailwave.editor.sheets import Message
from tailwave.editor.workspace import ConflictError, Document, Workspace
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.diagram.draft import Draft

Asked = TypeVar("Asked", bound=Message)

_PAGE = {
    "/": ("index.html", "text/html"),
    "/editor.js": ("editor.js", "text/javascript"),
    "/editor.css": ("editor.css", "text/css"),
    "/notices.txt": ("notices.txt", "text/plain"),
}


class _Named(Message):
    key: str


class _Save(Message):
    document: Document
    name: str
    overwrite: bool = False


class Routes:
    """`first` is the key of the document to show first. Pictures have a lane of their own, beside estimates."""

    def __init__(self, workspace: Workspace, first: str | None, scripts: list[str], token: str) -> None:
        self._workspace, self._first, self._token = workspace, first, token
        self.lanes = self._estimates, self._pictures = Lane(workspace.root, scripts), Lane(workspace.root, scripts)
        self._catalogue = cache(catalogue)
        self._turn = threading.Lock()  # neither files nor users' blocks expect two callers at once
        self._checked: Draft | None = None

    def app(self) -> Starlette:
        workspace = self._workspace
        calls = {
            "start": self._call(Message, self._start),
            "list": self._call(Message, lambda _: workspace.listing()),
            "open": self._call(_Named, lambda asked: workspace.open(asked.key)),
            "kept": self._call(_Named, lambda asked: workspace.kept(asked.key)),
            "keep": self._call(Document, workspace.keep),
            "forget": self._call(_Named, lambda asked: workspace.forget(asked.key)),
            "save": self._call(_Save, lambda asked: workspace.save(asked.document, asked.name, asked.overwrite)),
            "check": self._call(Document, self._check),
            "warm": self._warm,
            "job": self._job,
            "stop": self._stop,
        }
        routes = [Route(f"/api/{name}", call, methods=["POST"]) for name, call in calls.items()]
        routes += [Route(path, self._page) for path in _PAGE]
        return Starlette(routes=routes, exception_handlers=dict.fromkeys(_REFUSED, _refuse))

    def _call(self, form: type[Asked], answer: Callable[[Asked], Any]) -> Callable[[Request], Any]:
        def in_turn(body: bytes) -> Response:
            with self._turn:
                found = answer(form.model_validate_json(body))
            return JSONResponse(found.model_dump(exclude_none=True) if isinstance(found, Message) else found)

        async def endpoint(request: Request) -> Response:
            return await run_in_threadpool(in_turn, await request.body())

        return endpoint

    def _start(self, _: Message) -> dict[str, Any]:
        return {"catalogue": self._catalogue(), "folder": str(self._workspace.root), "first": self._first}

    def _check(self, document: Document) -> dict[str, Any]:
        self._checked = self._workspace.draft(document)  # while it is held, its data files are not read again
        return check(self._checked)

    def _page(self, request: Request) -> Response:
        name, kind = _PAGE[request.scope["path"]]
        content = files("tailwave.editor").joinpath("page", name).read_bytes()
        return Response(
            content.replace(b"$TOKEN", self._token.encode()) if kind == "text/html" else content, 200, None, kind
        )

    async def _warm(self, _: Request) -> Response:
        for lane in self.lanes:
            await lane.warm()
        return JSONResponse(None)

    async def _job(self, request: Request) -> Response:
        job = JOB.validate_json(await request.body())
        quick = (
            job.view != "failures" if isinstance(job, ProbeJob) else isinstance(job, ExportJob) and job.form != "html"
        )
        lane = self._pictures if quick else self._estimates
        news = lane.perform(request.query_params.get("name", ""), job.model_dump_json().encode())
        return StreamingResponse(news, media_type="application/x-ndjson")

    async def _stop(self, request: Request) -> Response:
        name = _Named.model_validate_json(await request.body()).key
        for lane in self.lanes:
            lane.stop(name)
        return JSONResponse(None)


_REFUSED = (TailwaveError, ValidationError, OSError)


def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return refusal(400, f"the request is malformed: {'.'.join(map(str, first['loc']))}: {first['msg']}."[:300])
    return refusal(409 if isinstance(error, ConflictError) else 400, str(error))
