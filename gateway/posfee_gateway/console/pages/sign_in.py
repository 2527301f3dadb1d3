"""Signing in with a token, and signing out."""

import re
from http import HTTPStatus

from starlette.responses import Response

from posfee_gateway.client import Unauthenticated
from posfee_gateway.console.visit import Visit, page, redirect


def form(visit: Visit) -> Response:
    return visit.render("sign_in.html", refused=False)


def sign_in(visit: Visit) -> Response:
    site, token = visit.site, visit.field("token").strip()
    try:
        caller = site.caller_of(site.client_with(token))
    except Unauthenticated:
        return visit.render("sign_in.html", HTTPStatus.UNAUTHORIZED, refused=True)
    response = redirect(_own_path(visit.field("next")))
    if caller.token_checked:
        site.sign_ins.end(visit.sign_in_key)
        key, secure = site.sign_ins.begin(token), site.settings.encrypted
        response.set_cookie(visit.cookie_name, key, secure=secure, httponly=True, samesite="lax")
    return response


def sign_out(visit: Visit) -> Response:
    visit.site.sign_ins.end(visit.sign_in_key)
    response = redirect("/sign-in")
    response.delete_cookie(visit.cookie_name, secure=visit.site.settings.encrypted, httponly=True)
    return response


def _own_path(path: str) -> str:
    """A browser would read //host and /\\host as another site."""
    return path if re.fullmatch(r"/(?![/\\])[!-~]*", path) else "/"


ROUTES = [
    page("/sign-in", form, signed_in=False),
    page("/sign-in", sign_in, "POST", signed_in=False),
    page("/sign-out", sign_out, "POST", signed_in=False),
]
