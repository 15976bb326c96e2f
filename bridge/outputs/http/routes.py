"""What each path answers."""

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route

from bridge.core.output_host import OutputHost
from bridge.outputs.http import exposition, points
from bridge.outputs.http.history import HistoryAccess
from bridge.outputs.http.settings import HttpSettings
from bridge.outputs.http.status_page.routes import page_routes
from bridge.outputs.http.status_page.state import PageState

_NO_STORE = {"Cache-Control": "no-store"}


def application(host: OutputHost, settings: HttpSettings, page: PageState) -> Starlette:
    history = HistoryAccess(host)

    async def metrics(request: Request) -> Response:
        text = exposition.render(host, settings.point_values)
        return StreamingResponse(text, media_type=exposition.CONTENT_TYPE, headers=_NO_STORE)

    async def healthz(request: Request) -> Response:
        return PlainTextResponse("ok\n", headers=_NO_STORE)

    async def readyz(request: Request) -> Response:
        text, status = ("ready\n", 200) if host.ready else ("starting\n", 503)
        return PlainTextResponse(text, status, headers=_NO_STORE)

    async def all_points(request: Request) -> Response:
        rows = points.render(host)
        return StreamingResponse(rows, media_type="application/json", headers=_NO_STORE)

    return Starlette(
        routes=[
            Route("/metrics", metrics),
            Route("/healthz", healthz),
            Route("/readyz", readyz),
            Route("/api/v1/points", all_points),
            Route("/api/v1/history", history.answer),
            *page_routes(page, history),
        ]
    )
