"""The one door to the server. What it does not know to be ours, it refuses."""

import secrets
from urllib.parse import urlencode

from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tailwave.engine.common import limits

#: A request carries at most one diagram.
MOST_BYTES = limits.GRAPH_FILE_BYTES

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    """Checks the Host, the Origin, the token and the size of every request.

    There is no cookie, which a browser would send to every other port of this host too. Other users can read a
    browser's command line, so it is started with a `ticket`, which is exchanged for the token once.
    """

    def __init__(self, app: ASGIApp, port: int, token: str, ticket: str) -> None:
        self._app, self._token, self._ticket = app, token, ticket
        self._hosts = {f"{host}:{port}".removesuffix(":80") for host in ("127.0.0.1", "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if scope["type"] == "http":
            await (self._intercept(scope) or self._app)(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})

    def _intercept(self, scope: Scope) -> Response | None:
        headers, query = Headers(scope=scope), QueryParams(scope["query_string"])
        host = headers.get("host", "")
        if host not in self._hosts:
            return refusal(403, "the Host is not this machine. Use the address that tailwave edit printed.")
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return refusal(403, "the Origin is another site's.")
        if "upgrade" in headers:
            return refusal(403, "the editor opens no sockets.")
        if _matches(query.get("ticket", ""), self._ticket):
            self._ticket = ""
            return RedirectResponse(f"/?{urlencode({'token': self._token})}", 303)
        if not _matches(query.get("token") or headers.get("authorization", "").removeprefix("token "), self._token):
            return refusal(403, "the token is missing or wrong. Use the whole address that tailwave edit printed.")
        if "transfer-encoding" in headers:
            return refusal(411, "a request must state its length.")
        if int(headers.get("content-length", 0)) > MOST_BYTES:
            return refusal(413, f"a request may hold {MOST_BYTES:,} bytes. Put long lists in data files.")
        return None


def refusal(status: int, message: str) -> Response:
    return JSONResponse({"error": message.encode(errors="replace").decode()}, status)


def _matches(given: str, secret: str) -> bool:
    return bool(secret) and secrets.compare_digest(given.encode(), secret.encode())
