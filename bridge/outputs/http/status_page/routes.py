"""The page's files, and the paths that its scripts ask."""

from importlib.resources import files
from pathlib import PurePath
from typing import TypeVar

import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from bridge.outputs.http.history import HistoryAccess
from bridge.outputs.http.status_page.point_table import PageQuery
from bridge.outputs.http.status_page.state import PageState
from bridge.outputs.http.status_page.trend import TrendQuery, trend

T = TypeVar("T")

_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def page_routes(state: PageState, history: HistoryAccess) -> list[Route]:
    async def snapshot(request: Request) -> Response:
        return _json(await state.snapshot(_parameters(request, PageQuery)))

    async def waveform(request: Request) -> Response:
        return _json(await state.waveform.latest())

    async def one_trend(request: Request) -> Response:
        return _json(await trend(state.host, history, _parameters(request, TrendQuery)))

    routes = [
        Route("/page/state", snapshot),
        Route("/page/waveform", waveform),
        Route("/page/trend", one_trend),
    ]
    for file in files(__package__).joinpath("static").iterdir():
        if media_type := _MEDIA_TYPES.get(PurePath(file.name).suffix):
            path = "/" if file.name == "index.html" else f"/page/{file.name}"
            routes.append(_fixed(path, file.read_bytes(), media_type))
    return routes


def _parameters(request: Request, kind: type[T]) -> T:
    try:
        return msgspec.convert(dict(request.query_params), kind, strict=False)
    except msgspec.ValidationError as error:
        raise HTTPException(400, f"{error}\n", _HEADERS) from error


def _fixed(path: str, content: bytes, media_type: str) -> Route:
    async def answer(request: Request) -> Response:
        return Response(content, headers=_HEADERS, media_type=media_type)

    return Route(path, answer)


def _json(content: object) -> Response:
    return Response(msgspec.json.encode(content), headers=_HEADERS, media_type="application/json")
