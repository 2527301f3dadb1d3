"""Who is calling, and whether they may."""

import logging
from contextvars import ContextVar
from pathlib import Path

import grpc

from posfee_engine.ledger.errors import Denied
from posfee_engine.ledger.limits import MAX_ID_BYTES
from posfee_gateway.server.access.tokens import Role, Token, digest, read_tokens
from posfee_gateway.server.status import Unauthenticated

log = logging.getLogger(__name__)

# The token of the call that this thread is serving, if the gateway asks for tokens.
current_token: ContextVar[Token | None] = ContextVar("current_token", default=None)


class Guard:
    """With no access file, whoever can connect may call any method that has a role."""

    def __init__(self, access_file: Path | None, mutual_tls: bool) -> None:
        self._access_file, self._mutual_tls = access_file, mutual_tls
        self._by_hash: dict[str, Token] = {}
        self.reload()
        if access_file and not self._by_hash:
            log.warning("%s holds no token, so every call is refused", access_file)

    def reload(self) -> None:
        """If this raises, the tokens that were last read stay in force."""
        if self._access_file:
            found = {token.sha256: token for token in read_tokens(self._access_file)}
            if found != self._by_hash:
                self._by_hash = found
                log.info("tokens in force: %d", len(found), extra={"event": "tokens_loaded"})

    def identify(self, context: grpc.ServicerContext) -> tuple[str, Token | None]:
        """The caller's name for the records, and their token if tokens are in use."""
        if not self._access_file:
            return (_certificate_name(context) if self._mutual_tls else ""), None
        values = [value for key, value in context.invocation_metadata() if key == "authorization"]
        if not values:
            message = "this gateway needs a token, as the header `authorization: Bearer TOKEN`"
            raise Unauthenticated("TOKEN_MISSING", message)
        scheme, _, secret = str(values[0]).partition(" ")
        # The look-up is by hash, so its timing says nothing about any token.
        token = self._by_hash.get(digest(secret.strip()))
        if token is None or len(values) > 1 or scheme.lower() != "bearer":
            raise _invalid_token()
        return token.name, token

    def check(self, token: Token | None, required: Role | None) -> None:
        """A stream checks before each message, so that revoking its token ends it."""
        if required is None:
            raise Denied("METHOD_CLOSED", "this method declares no role, so nobody may call it")
        if token is None:
            return
        current = self._by_hash.get(token.sha256)
        if current is None:
            raise _invalid_token()
        if not current.role.includes(required):
            raise Denied(
                "ROLE_TOO_LOW",
                f"this needs the role {required}, and the token {token.name} has {current.role}",
                required_role=required,
                role=current.role,
            )


def _invalid_token() -> Unauthenticated:
    return Unauthenticated("TOKEN_INVALID", "the bearer token is unknown or has been revoked")


def _certificate_name(context: grpc.ServicerContext) -> str:
    names = [
        *context.auth_context().get("x509_common_name", ()),
        *(context.peer_identities() or ()),
    ]
    return (b"cert:" + (names[0] if names else b""))[:MAX_ID_BYTES].decode(errors="ignore")
