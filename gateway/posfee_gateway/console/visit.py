"""One request for a page: who asks, what they sent, and how the answer is drawn."""

import decimal
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import TypeAlias
from urllib.parse import parse_qsl

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from posfee_gateway.client import Client, ClientError, InvalidArgument, Unauthenticated
from posfee_gateway.client.models import GetCallerResponse, Role
from posfee_gateway.console.links import url
from posfee_gateway.console.refusals import status_of
from posfee_gateway.console.safety import read_body
from posfee_gateway.console.site import Site, bearer_token, site_of
from posfee_gateway.console.templating import TEMPLATES

# A round's form has up to three fields for each of 4,000 instruments.
MAX_FORM_BYTES = 8 << 20
MAX_FORM_FIELDS = 20_000
MAX_SIGN_IN_BYTES = 32 << 10
PAGE_ROWS = 50

# Python's default of 28 digits would round a large amount of an 18-decimal asset.
_EXACT = decimal.Context(prec=300)


@dataclass
class Visit:
    request: Request
    # None on the pages that need no sign-in.
    caller: GetCallerResponse | None = None
    token: str | None = field(default=None, repr=False)
    # The form of a POST, or else the URL's query.
    fields: Mapping[str, str] = field(default_factory=dict)

    @property
    def site(self) -> Site:
        return site_of(self.request)

    @property
    def client(self) -> Client:
        return self.site.client_with(self.token)

    @property
    def may_write(self) -> bool:
        """Only for what a page offers. The gateway is what refuses."""
        return self.caller is not None and self.caller.role is Role.ADMIN

    @property
    def subject_id(self) -> str:
        """The ID in the URL, as `links.link` put it there."""
        return self.request.path_params["id"] or self.request.query_params.get("id", "")

    @property
    def cookie_name(self) -> str:
        """Browsers share cookies between a host's ports, so each port has its own name."""
        prefix = "__Host-" if self.site.settings.encrypted else ""
        return f"{prefix}posfee-{self.request.headers['host'].rpartition(']')[2].partition(':')[2]}"

    @property
    def sign_in_key(self) -> str:
        return self.request.cookies.get(self.cookie_name, "")

    def field(self, name: str) -> str:
        return self.fields.get(name, "")

    def render(self, template: str, status: int = HTTPStatus.OK, /, **values: object) -> Response:
        return HTMLResponse(TEMPLATES.get_template(template).render(visit=self, **values), status)

    def refuse(self, error: ClientError) -> Response:
        status = status_of(error)
        return self.render("error.html", status, error=error, status=status)

    def identify(self) -> None:
        self.token = bearer_token(self.request) or self.site.sign_ins.token_of(self.sign_in_key)
        self.caller = self.site.caller_of(self.client)


Handler: TypeAlias = Callable[[Visit], Response]


def page(path: str, handler: Handler, method: str = "GET", *, signed_in: bool = True) -> Route:
    """A route whose handler runs on a thread, and whose errors become pages."""

    def answer(visit: Visit) -> Response:
        with decimal.localcontext(_EXACT):
            return handler(visit)

    async def endpoint(request: Request) -> Response:
        visit = Visit(request, fields=request.query_params)
        try:
            if signed_in:
                await run_in_threadpool(visit.identify)
            if method == "POST":
                limit = MAX_FORM_BYTES if signed_in else MAX_SIGN_IN_BYTES
                visit.fields = await _form_of(request, limit)
            return await run_in_threadpool(answer, visit)
        except Unauthenticated:
            visit.site.sign_ins.end(visit.sign_in_key)
            return redirect(url("/sign-in", next=_path_of(request) if method == "GET" else ""))
        except ClientError as error:
            return visit.refuse(error)

    return Route(path, endpoint, methods=[method])


def redirect(path: str) -> Response:
    """The browser follows with a GET, so a reload sends no form again."""
    return RedirectResponse(path, HTTPStatus.SEE_OTHER)


async def _form_of(request: Request, limit: int) -> dict[str, str]:
    body = await read_body(request, "application/x-www-form-urlencoded", limit)
    try:
        return dict(parse_qsl(body.decode(), True, errors="strict", max_num_fields=MAX_FORM_FIELDS))
    except ValueError:
        message = f"a form must be UTF-8, with at most {MAX_FORM_FIELDS:,} fields"
        raise InvalidArgument(message, "INVALID_FORM") from None


def _path_of(request: Request) -> str:
    """Still percent-encoded, with its query."""
    path, query = request.scope["raw_path"], request.scope["query_string"]
    return str((path + b"?" + query if query else path).decode("latin-1"))
