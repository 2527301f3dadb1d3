"""What every request passes before a page or a JSON route sees it."""

import anyio
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from posfee_gateway.client import (
    DeadlineExceeded,
    InvalidArgument,
    PermissionDenied,
    ResourceExhausted,
)
from posfee_gateway.console.refusals import json_refusal
from posfee_gateway.console.settings import Settings

HEALTH_PATH = "/healthz"
MAX_BODY_SECONDS = 60

_HEADERS = {
    # The pages have no script at all, so none may run.
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; "
        "base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    # With "no-referrer", a browser would send our own forms with the Origin "null".
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Safety:
    """Refuses what another site could make a browser send, and marks every reply as private.

    Such a site can post a form to the console, which shows in Origin or Sec-Fetch-Site. Or it can
    point its own name at this machine and then read replies too, which shows in Host.
    """

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings
        self._headers = dict(_HEADERS)
        if settings.exposed:
            self._headers["Strict-Transport-Security"] = "max-age=31536000"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in self._headers.items():
                    headers.setdefault(name, value)
            await send(message)

        answer = self._app
        if scope["path"] == HEALTH_PATH:
            # A probe comes by the machine's address, and learns nothing.
            answer = PlainTextResponse("ok\n")
        elif refusal := self._refusal(scope["method"], Headers(scope=scope)):
            answer = json_refusal(refusal)
        await answer(scope, receive, send_marked)

    def _refusal(self, method: str, headers: Headers) -> PermissionDenied | None:
        host = headers.get("host", "")
        if not self._settings.answers_to(host):
            message = "the console does not answer to this host name; see its --public-url"
            return PermissionDenied(message, "FOREIGN_HOST")
        own = f"http://{host}"
        if self._settings.encrypted:
            own = f"https://{host.removesuffix(':443')}"
        foreign = any(origin.lower() != own.lower() for origin in headers.getlist("origin"))
        # A link from another site may open a page, since no GET changes anything.
        if method not in ("GET", "HEAD"):
            foreign |= headers.get("sec-fetch-site", "none") not in ("same-origin", "none")
        if foreign:
            return PermissionDenied("the request came from another site's page", "FOREIGN_ORIGIN")
        return None


async def read_body(request: Request, content_type: str, limit: int) -> bytes:
    """Stops reading as soon as the body is known to be too large."""
    given = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if given != content_type:
        raise InvalidArgument(f"send the header Content-Type: {content_type}", "WRONG_CONTENT_TYPE")
    too_large = ResourceExhausted(
        f"the request's body is larger than {limit:,} bytes",
        "BODY_TOO_LARGE",
        {"limit": str(limit)},
    )
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    try:
        with anyio.fail_after(MAX_BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > limit:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        message = f"the request's body did not arrive whole within {MAX_BODY_SECONDS} seconds"
        raise DeadlineExceeded(message, "BODY_TOO_SLOW") from None
    return bytes(body)
