"""What all requests share: the settings, the channel to the gateway, and the sign-ins."""

import threading
from typing import cast

from starlette.requests import Request

from posfee_gateway.client import Client, InvalidArgument, Unauthenticated, Unavailable
from posfee_gateway.client.models import GetCallerResponse
from posfee_gateway.console.settings import Settings
from posfee_gateway.console.sign_ins import SignIns
from posfee_gateway.console.streaming import MAX_DOWNLOADS, MAX_STREAMS, Streams

OPEN_GATEWAY = "GATEWAY_ASKS_NO_TOKEN"


class Site:
    def __init__(self, settings: Settings, client: Client) -> None:
        self.settings, self._client = settings, client
        self.sign_ins = SignIns()
        self.stopping = threading.Event()
        self.streams = Streams(MAX_STREAMS, "streams", self.stopping)
        self.downloads = Streams(MAX_DOWNLOADS, "downloads", self.stopping)

    def client_with(self, token: str | None) -> Client:
        """Calls carry this token and no other, whatever the console's own client was given."""
        try:
            return self._client.with_token(token)
        except InvalidArgument:
            raise Unauthenticated("a token is one word of ASCII", "TOKEN_INVALID") from None

    def caller_of(self, client: Client) -> GetCallerResponse:
        """Asked on every request: a token can be revoked, and a gateway restarted without any."""
        caller = client.get_caller()
        if self.settings.exposed and not caller.token_checked:
            raise Unavailable(
                "other machines can reach the console, and its gateway asks for no token: "
                "start the gateway with --access-file",
                OPEN_GATEWAY,
            )
        return caller


def site_of(request: Request) -> Site:
    return cast(Site, request.app.state.site)


def bearer_token(request: Request) -> str | None:
    if not (given := request.headers.getlist("authorization")):
        return None
    scheme, _, token = given[0].partition(" ")
    if len(given) > 1 or scheme.lower() != "bearer":
        raise Unauthenticated("send one header Authorization: Bearer TOKEN", "TOKEN_INVALID")
    return token.strip()
