"""Stands before every route: who is asking, how often, and with how large a body.

All of it is settled from the headers, so a stranger's body is never read.
"""

import asyncio
import time

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from myoloop_edge.sync.chunk import MAX_CHUNK_BYTES
from myoloop_host.server import fleet
from myoloop_host.server.store import Store

REQUESTS_PER_S, BURST = 20, 200
MAX_HEAD_BYTES, MAX_JSON_BYTES = 64 << 10, 8 << 10
_BODY_TIMEOUT_S = 300
_MOST_CALLERS = 100_000


class RateLimit:
    """A token bucket for each caller."""

    def __init__(self) -> None:
        self._buckets: dict[object, tuple[float, float]] = {}

    def allows(self, caller: object, now: float) -> bool:
        tokens, then = self._buckets.pop(caller, (BURST, now))
        tokens = min(BURST, tokens + (now - then) * REQUESTS_PER_S)
        self._buckets[caller] = (tokens - (tokens >= 1), now)
        if len(self._buckets) > _MOST_CALLERS:
            del self._buckets[next(iter(self._buckets))]  # The one that has been quiet longest.
        return tokens >= 1


class BoundedHttp(HttpToolsProtocol):
    """Uvicorn's quick parser, which by itself would gather headers without end."""

    _head_bytes: int | None = 0  # None while a body is being read.

    def data_received(self, data: bytes) -> None:
        if self._head_bytes is not None:
            self._head_bytes += len(data)
        super().data_received(data)
        if (self._head_bytes or 0) > MAX_HEAD_BYTES:
            self.transport.close()

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        super().on_message_complete()


class Guard:
    """Leaves `request.state.caller`: the role, and the device's id or the operator's name."""

    def __init__(self, app: ASGIApp, store: Store) -> None:
        self._app, self._store, self._rate = app, store, RateLimit()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        scheme, _, token = headers.get("authorization", "").partition(" ")
        caller = None
        if scheme.lower() == "bearer":
            caller = fleet.identify(self._store, token)
        scope.setdefault("state", {})["caller"] = caller
        if refusal := self._refusal(scope, headers, caller):
            status, detail = refusal
            extra = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}.get(status)
            await JSONResponse({"detail": detail}, status, extra)(scope, receive, send)
            return
        deadline = asyncio.get_running_loop().time() + _BODY_TIMEOUT_S

        async def receive_in_time() -> Message:
            try:
                async with asyncio.timeout_at(deadline):
                    return await receive()
            except TimeoutError as error:
                raise HTTPException(408, f"the body took over {_BODY_TIMEOUT_S} s") from error

        await self._app(scope, receive_in_time, send)

    def _refusal(
        self, scope: Scope, headers: Headers, caller: tuple[str, str] | None
    ) -> tuple[int, str] | None:
        # Strangers are counted by address, so they cannot use up a device's allowance.
        if not self._rate.allows(caller or (scope.get("client") or [None])[0], time.monotonic()):
            return 429, f"over {REQUESTS_PER_S} requests a second"
        if caller is None and scope["path"].startswith(("/v1/", "/metrics")):
            return 401, "the token is missing, unknown or revoked"
        if "transfer-encoding" in headers:
            return 411, "a body must state its Content-Length"
        limit = MAX_CHUNK_BYTES if "/chunks/" in scope["path"] else MAX_JSON_BYTES
        if int(headers.get("content-length", 0)) > limit:
            return 413, f"the body is over the limit of {limit} bytes"
        return None
