"""The web application: every route, behind the safety checks."""

from http import HTTPStatus

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from posfee_gateway.client import ClientError, NotFound
from posfee_gateway.console import json_routes
from posfee_gateway.console.pages import (
    accounts,
    downloads,
    new_round,
    overview,
    reversal,
    risk,
    rounds,
    schedules,
    search,
    sign_in,
)
from posfee_gateway.console.refusals import json_refusal
from posfee_gateway.console.safety import Safety
from posfee_gateway.console.site import Site
from posfee_gateway.console.visit import Visit, page

_PARTS = (
    json_routes,
    sign_in,
    overview,
    rounds,
    new_round,
    reversal,
    accounts,
    risk,
    schedules,
    search,
    downloads,
)


def build_app(site: Site) -> ASGIApp:
    app = Starlette(
        routes=[
            Mount("/static", StaticFiles(packages=[("posfee_gateway.console", "static")])),
            *(route for part in _PARTS for route in part.ROUTES),
            page("/{anything:path}", _no_such_page),
        ],
        exception_handlers={HTTPStatus.METHOD_NOT_ALLOWED: _no_such_method, Exception: _crash},
    )
    app.state.site = site
    return Safety(app, site.settings)


def _no_such_page(visit: Visit) -> Response:
    raise NotFound("the console has no page at this address", "PAGE_NOT_FOUND")


def _no_such_method(request: Request, _: Exception) -> Response:
    message = "nothing is here; the JSON routes are at POST /posfee.v1.SERVICE/METHOD"
    return json_refusal(NotFound(message, "METHOD_NOT_FOUND"))


def _crash(request: Request, _: Exception) -> Response:
    """The traceback goes to the log, and never to the browser."""
    error = ClientError("the console failed to answer; its log has the cause")
    error.in_doubt = request.method == "POST"
    if request.scope["path"].startswith("/posfee."):
        return json_refusal(error)
    return Visit(request).refuse(error)
