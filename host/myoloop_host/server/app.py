"""The routes. A device's routes name no device, so its token reaches nothing but its own data."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Path, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from pydantic import BaseModel, Field
from starlette.requests import ClientDisconnect

from myoloop_edge.sync.chunk import MAX_CHUNK_BYTES, MAX_COUNT, MAX_SIGNAL_BYTES, digest
from myoloop_edge.util.errors import InputError
from myoloop_host.server import check_in, fleet, intake, metrics, overview, versions
from myoloop_host.server.guard import BURST, MAX_JSON_BYTES, REQUESTS_PER_S, Guard
from myoloop_host.server.keys import MissingKeyError
from myoloop_host.server.store import StorageError, Store, UnknownError
from myoloop_host.server.uploads import Uploads

_DESCRIPTION = (
    f"Each token may make {REQUESTS_PER_S} requests a second, in bursts of {BURST} (else 429). "
    f"A chunk may have {MAX_CHUNK_BYTES} bytes and any other body {MAX_JSON_BYTES} (else 413). "
    f"A chunk may unpack to {MAX_SIGNAL_BYTES} bytes (else 422). Every request may be repeated."
)
_BINARY = {"content": {"application/octet-stream": {"schema": {"type": "string"}}}}
_UPLOAD = {
    "parameters": [
        {"name": "sha256", "in": "path", "required": True, "schema": {"type": "string"}}
    ],
    "requestBody": _BINARY,
    "security": [{"device": []}],
}
_PAGES = {
    "/": ("dashboard.html", "text/html"),
    "/dashboard.js": ("dashboard.js", "text/javascript"),
    "/dashboard.css": ("dashboard.css", "text/css"),
}
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_STATUSES = {
    UnknownError: 404,
    InputError: 422,
    RequestValidationError: 422,
    ClientDisconnect: 400,
    StorageError: 507,
    MissingKeyError: 503,
}
_LOG_AGAIN_S = 60
_log = logging.getLogger("myoloop")


class Problem(BaseModel):
    detail: str


class Receipt(BaseModel):
    stored: str = Field(description="The chunk's SHA-256. The device may now delete it.")


class Pin(BaseModel):
    version: int = Field(ge=1, le=MAX_COUNT)


def make_app(store: Store, enough_s: float) -> FastAPI:
    app = FastAPI(
        title="Myoloop",
        version="1",
        description=_DESCRIPTION,
        docs_url=None,  # Both pages would load scripts from elsewhere.
        redoc_url=None,
        responses={status: {"model": Problem} for status in ("4XX", "5XX")},
    )
    app.add_middleware(Guard, store=store)
    for kind, status in _STATUSES.items():
        app.add_exception_handler(kind, _answer_with(status))
    _add_upload_route(app, store)
    app.include_router(_device_routes(store, enough_s))
    app.include_router(_operator_routes(store))
    for path, page in _PAGES.items():
        app.get(path, include_in_schema=False)(_page(*page))

    @app.get("/healthz")
    def health() -> dict[str, str]:
        """Needs no token. Answers 503 while the database cannot be read, or writes fail."""
        try:
            store.check_health()
        except StorageError as error:
            raise HTTPException(503, str(error)) from error
        return {"status": "ok"}

    @app.get("/metrics", tags=["operator"], dependencies=[_caller("operator")])
    def prometheus() -> Response:
        """The fleet's state, in Prometheus's text format."""
        return Response(metrics.exposition(store), media_type=metrics.MEDIA_TYPE)

    return app


def _add_upload_route(app: FastAPI, store: Store) -> None:
    path, uploads = "/v1/device/chunks/{sha256}", Uploads(store)

    async def upload(request: Request) -> Response:
        """Store a chunk durably. 400 means that it was damaged on the way, 422 that it is bad."""
        device, sha256 = _name(request, "device"), request.path_params["sha256"]
        data = await request.body()
        if digest(data) != sha256:
            raise HTTPException(400, "the body does not have this SHA-256")
        await uploads.store(intake.Upload(device, sha256, data))
        return JSONResponse({"stored": sha256})

    # The plain route answers, as FastAPI's would add a fifth to a chunk's cost. The other one puts
    # it into the schema.
    app.add_route(path, upload, ["PUT"])
    app.put(path, tags=["device"], response_model=Receipt, openapi_extra=_UPLOAD)(upload)


def _device_routes(store: Store, enough_s: float) -> APIRouter:
    routes, own = APIRouter(prefix="/v1/device", tags=["device"]), _caller("device")

    @routes.post("/check-in", name="check_in")
    def checking_in(report: check_in.Report, device: str = own) -> check_in.Answer:
        """Report the device's state and get its release. With enough signal a job is queued."""
        return check_in.check_in(store, device, report, enough_s)

    @routes.get("/bundles/{version}", response_class=Response, responses={200: _BINARY})
    def bundle(version: Annotated[int, Path(ge=1, le=MAX_COUNT)], device: str = own) -> Response:
        """One of the device's bundles. Trust it only if a signed release has its SHA-256."""
        found = store.version(device, version)
        if found and found["sha256"]:
            with suppress(FileNotFoundError):
                name = versions.bundle_for(store, store.device(device), found)[0]
                data = (store.files(device) / name).read_bytes()
                return Response(data, media_type="application/octet-stream")
        raise UnknownError(f"the device has no bundle of version {version}")

    return routes


def _operator_routes(store: Store) -> APIRouter:
    routes = APIRouter(prefix="/v1/devices", tags=["operator"], dependencies=[_caller("operator")])

    @routes.get("")
    def devices() -> list[overview.Device]:
        return overview.devices(store)

    @routes.get("/{device}")
    def detail(device: str) -> overview.Detail:
        return overview.detail(store, device)

    @routes.put("/{device}/pin")
    def pin(device: str, chosen: Pin) -> overview.Detail:
        """Release this version, and stop recalibrating. To roll back, pin `rollback_to`."""
        fleet.pin(store, device, chosen.version)
        return overview.detail(store, device)

    @routes.delete("/{device}/pin")
    def unpin(device: str) -> overview.Detail:
        """Let recalibration go on from the pinned version."""
        fleet.pin(store, device, None)
        return overview.detail(store, device)

    return routes


def _caller(role: str) -> Any:
    bearer = Depends(HTTPBearer(scheme_name=role))  # For the schema. The guard has checked it.

    async def name(request: Request, _: object = bearer) -> str:
        return _name(request, role)

    return Depends(name)


def _name(request: Request, role: str) -> str:
    found, caller = request.state.caller
    if found != role:
        raise HTTPException(403, f"this route is for {role}s")
    return str(caller)


def _answer_with(status: int) -> Callable[[Request, Exception], Response]:
    logged_at = -math.inf

    def answer(_: Request, error: Exception) -> Response:
        nonlocal logged_at
        detail = str(error)
        if status >= 500 and time.monotonic() > logged_at + _LOG_AGAIN_S:
            logged_at = time.monotonic()
            _log.warning("requests are failing: %s", detail)
        if isinstance(error, RequestValidationError):
            first = error.errors()[0]
            detail = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
        return JSONResponse({"detail": detail}, status)

    return answer


def _page(name: str, media_type: str) -> Callable[[], Response]:
    content = files(__package__).joinpath("static", name).read_bytes()
    return lambda: Response(content, headers=_PAGE_HEADERS, media_type=media_type)
