"""Stands between a device and its server, notes what passes, and can spoil one exchange."""

import http.client
import json
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self

from myoloop_edge.util.processes import PATIENCE_S


@dataclass
class Exchange:
    method: str
    path: str
    headers: dict[str, str]
    request: bytes
    status: int = 0
    """0 until the server has answered."""
    answer: bytes = b""
    cut: float | None = None
    """Close the connection after this share of the request or, once there is one, of the answer."""


class Relay:
    def __init__(self, server_url: str) -> None:
        self.offered: set[str] = set()
        self.acknowledged: set[str] = set()
        """SHA-256 of the chunks that the device sent, and that the server answered 200 to."""
        self.statuses: list[int] = []
        self._server = server_url.removeprefix("http://")
        self._traps: dict[tuple[str, bool], Callable[[Exchange], object]] = {}
        self._is_down = False
        relay = self

        class Handler(BaseHTTPRequestHandler):
            def forward(self) -> None:
                with suppress(OSError, http.client.HTTPException):
                    relay._forward(self)

            do_GET = do_POST = do_PUT = forward

            def log_message(self, *_: Any) -> None:
                """Quiet."""

        self._http = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._http.server_port}"

    def __enter__(self) -> Self:
        threading.Thread(target=self._http.serve_forever, args=(0.1,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._http.shutdown()
        self._http.server_close()

    def trap(
        self, route: str, spoil: Callable[[Exchange], object], *, answered: bool = True
    ) -> threading.Event:
        """Call `spoil` on the next exchange on chunks, check-in or bundles, then set the event."""
        sprung = threading.Event()

        def spring(exchange: Exchange) -> None:
            spoil(exchange)
            sprung.set()

        self._traps[route, answered] = spring
        return sprung

    @contextmanager
    def down(self) -> Iterator[None]:
        """Meanwhile every new request is dropped."""
        self._is_down = True
        try:
            yield
        finally:
            self._is_down = False

    def _spring(self, exchange: Exchange) -> int | None:
        """Where to cut, if at all."""
        route = exchange.path.split("/")[3]
        if exchange.status in (0, 200) and (
            spring := self._traps.pop((route, exchange.status == 200), None)
        ):
            spring(exchange)
        data = exchange.answer if exchange.status else exchange.request
        return None if exchange.cut is None else int(exchange.cut * len(data))

    def _forward(self, device: BaseHTTPRequestHandler) -> None:
        length = int(device.headers.get("Content-Length", 0))
        one = Exchange(device.command, device.path, dict(device.headers), device.rfile.read(length))
        if len(one.request) < length or self._is_down:
            return
        if one.method == "PUT":
            self.offered.add(one.path.rpartition("/")[2])
        cut = self._spring(one)
        with closing(http.client.HTTPConnection(self._server, timeout=PATIENCE_S)) as server:
            server.request(one.method, one.path, one.request[:cut], one.headers)
            if cut is not None:
                return
            response = server.getresponse()
            one.status, one.answer = response.status, response.read()
        self.statuses.append(one.status)
        if (one.method, one.status) == ("PUT", 200):
            self.acknowledged.add(json.loads(one.answer)["stored"])
        cut = self._spring(one)
        device.send_response(one.status)
        device.send_header("Content-Length", str(len(one.answer)))
        device.end_headers()
        device.wfile.write(one.answer[:cut])
