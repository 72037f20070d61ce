"""The studio's routes, all below /TOKEN/: the page's files, the state, its events, the actions."""

import asyncio
import json
import secrets
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial
from importlib.resources import files
from typing import Any

from pydantic import ValidationError, validate_call
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from myoloop_edge.util.errors import MyoloopError
from myoloop_host.studio.choices import in_one_line
from myoloop_host.studio.studio import ACTIONS, Studio

MAX_BODY_BYTES = 64 << 10
_BETWEEN_EVENTS_S = 0.01
# Named here, because Windows' registry may give scripts a type that browsers refuse.
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def make_app(studio: Studio, token: str) -> ASGIApp:
    actions = {name: validate_call(getattr(studio, name)) for name in ACTIONS}
    static = {file.name: file for file in files("myoloop_host.studio").joinpath("static").iterdir()}

    async def file(request: Request) -> Response:
        name = request.path_params.get("name", "index.html")
        if name not in static:
            return PlainTextResponse("There is no such file.", 404)
        media_type = _MEDIA_TYPES.get(name.rpartition(".")[2])
        return Response(static[name].read_bytes(), 200, _HEADERS, media_type)

    async def events(_: Request) -> Response:
        return StreamingResponse(_events(studio), 200, _HEADERS, "text/event-stream")

    async def act(request: Request) -> Response:
        if (action := actions.get(request.path_params["name"])) is None:
            return _error(404, "there is no such action")
        try:
            arguments = json.loads(await request.body())
        except (ValueError, RecursionError, ClientDisconnect):
            arguments = None
        if not isinstance(arguments, dict) or "self" in arguments:
            return _error(400, "the body must be a JSON object of the action's arguments")
        try:
            await run_in_threadpool(partial(action, **arguments))
        except ValidationError as error:
            return _error(400, in_one_line(error))
        except (MyoloopError, OSError) as error:
            return _error(409, str(error))
        return _json(200, studio.state)

    routes = [
        Route(f"/{token}/", file),
        Route(f"/{token}/state", lambda _: _json(200, studio.state)),
        Route(f"/{token}/events", events),
        Route(f"/{token}/do/{{name}}", act, methods=["POST"]),
        Route(f"/{token}/{{name}}", file),
    ]
    return _Guard(Starlette(routes=routes), token)


class _Guard:
    """Settles from the headers alone whether a request is the studio's own page's."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await (self._refusal(scope) or self._app)(scope, receive, send)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        # Any port will do, so that a tablet can come through a forwarded one.
        is_loopback = host.partition(":")[0] in ("127.0.0.1", "localhost")
        is_own = headers.get("origin", f"http://{host}") == f"http://{host}"
        is_own &= headers.get("sec-fetch-site", "none") in ("none", "same-origin")
        if not (is_loopback and is_own):
            return PlainTextResponse("Only the studio's own page may ask. Paste its address.", 403)
        token = scope["path"].removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(token.encode(errors="replace"), self._token.encode()):
            return PlainTextResponse("Open the whole address that `myoloop studio` printed.", 403)
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return _error(413, f"a body must state its length, of up to {MAX_BODY_BYTES} bytes")
        return None


async def _events(studio: Studio) -> AsyncIterator[str]:
    """Always the latest: a slow page skips news, and nothing queues up for it."""
    loop, news = asyncio.get_running_loop(), asyncio.Event()
    sent_state, sent_columns = None, 0

    def tell() -> None:
        if not news.is_set():
            with suppress(RuntimeError):  # The server has stopped.
                loop.call_soon_threadsafe(news.set)

    with studio.watched(tell):
        yield "retry: 500\n\n"
        while not studio.closed.is_set():
            news.clear()
            state, live = studio.state, studio.live()
            drawn, columns = live.pop("drawn", 0), live.pop("columns", ())
            unsent = columns[max(0, len(columns) - (drawn - sent_columns)) :]
            live["columns"] = [column.tolist() for column in unsent]
            yield (_event("state", state) if state is not sent_state else "") + _event("live", live)
            sent_state, sent_columns = state, drawn
            await asyncio.sleep(_BETWEEN_EVENTS_S)
            await news.wait()
        yield _event("closed", {})


def _event(name: str, data: dict[str, Any]) -> str:
    return f"event: {name}\ndata: {json.dumps(data, separators=(',', ':'))}\n\n"


def _error(status: int, message: str) -> Response:
    return _json(status, {"error": message})


def _json(status: int, data: dict[str, Any]) -> Response:
    return Response(json.dumps(data), status, _HEADERS, "application/json")
