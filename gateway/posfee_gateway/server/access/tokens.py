"""The access file: each token's name, role and hash.

A token is 256 random bits, so one fast hash protects it. Salt and stretching are for passwords,
which can be guessed.
"""

import fcntl
import hashlib
import os
import re
import secrets
import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from posfee_engine.ledger.errors import AlreadyExists, Invalid, NotFound, Refused
from posfee_gateway.server.access.secret_files import TOKEN_PATTERN, bad_file, read_secret

MAX_TOKENS = 10_000

# No colon, so that no token's name reads like a certificate's "cert:NAME".
_NAME = rf"\A(?!{TOKEN_PATTERN})[A-Za-z0-9][A-Za-z0-9_.@-]{{0,63}}\Z"
_WHAT = "access file"


class Role(StrEnum):
    READER = "reader"
    FEEDER = "feeder"
    ADMIN = "admin"

    def includes(self, other: "Role") -> bool:
        return _RANKS[self] >= _RANKS[other]


_RANKS = {role: rank for rank, role in enumerate(Role)}


class Token(Struct, frozen=True, forbid_unknown_fields=True):
    name: Annotated[str, Meta(pattern=_NAME)]
    role: Role
    sha256: Annotated[str, Meta(pattern=r"\A[0-9a-f]{64}\Z")]
    create_time: datetime


class _Stored(Struct, forbid_unknown_fields=True):
    format: Literal[1]
    tokens: Annotated[list[Token], Meta(max_length=MAX_TOKENS)]


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def check_name(name: str, field: str) -> None:
    if not re.match(_NAME, name):
        problem = (
            "must be a token's name, and not the token itself: 1 to 64 letters, digits or _ . @ -, "
            "starting with a letter or digit"
        )
        raise Invalid(field, problem)


def read_tokens(path: Path) -> list[Token]:
    try:
        tokens = msgspec.json.decode(read_secret(path, _WHAT), type=_Stored).tokens
    except (msgspec.DecodeError, UnicodeError) as error:
        # Only the place is passed on: the rest may quote a token that was pasted there.
        place = re.search(r" at `\$[\w.\[\]]*`$", str(error))
        problem = f"is not as `posfee token` writes it{place[0] if place else ''}"
        raise bad_file(path, _WHAT, problem) from None
    if min(len({t.name for t in tokens}), len({t.sha256 for t in tokens})) < len(tokens):
        raise bad_file(path, _WHAT, "holds a name or a hash twice")
    return tokens


def create_token(path: Path, name: str, role: Role) -> str:
    """Add a token to the file, which is made if need be, and return the token itself."""
    check_name(name, "name")
    secret = f"posfee_{secrets.token_urlsafe(32)}"
    with _editing(path, may_create=True) as tokens:
        if any(token.name == name for token in tokens):
            raise AlreadyExists("TOKEN_EXISTS", f"a token named {name} exists: revoke it first")
        if len(tokens) >= MAX_TOKENS:
            raise Refused("TOO_MANY_TOKENS", f"an access file holds at most {MAX_TOKENS} tokens")
        tokens.append(Token(name, role, digest(secret), datetime.now(UTC).replace(microsecond=0)))
    return secret


def revoke_token(path: Path, name: str) -> Token:
    with _editing(path, may_create=False) as tokens:
        found = next((token for token in tokens if token.name == name), None)
        if found is None:
            # The name is left out in case it is the token itself.
            raise NotFound("TOKEN_NOT_FOUND", f"{path} holds no token of that name")
        tokens.remove(found)
    return found


@contextmanager
def _editing(path: Path, *, may_create: bool) -> Iterator[list[Token]]:
    """Editors take turns, and a gateway reads the old file or the new one, never a part."""
    path = path.resolve()
    with ExitStack() as cleanup:
        folder = os.open(path.parent, os.O_RDONLY)
        cleanup.callback(os.close, folder)
        fcntl.flock(folder, fcntl.LOCK_EX)
        before = path.stat() if path.exists() else None
        tokens = [] if may_create and not (before and before.st_size) else read_tokens(path)
        yield tokens
        descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        cleanup.callback(Path(draft).unlink, missing_ok=True)
        with os.fdopen(descriptor, "wb") as file:
            if before:
                # An edit by root must not lock out a gateway that runs as another user.
                os.fchown(descriptor, before.st_uid, before.st_gid)
                os.fchmod(descriptor, stat.S_IMODE(before.st_mode))
            file.write(msgspec.json.format(msgspec.json.encode(_Stored(1, tokens))) + b"\n")
            file.flush()
            os.fsync(descriptor)
        Path(draft).replace(path)
        os.fsync(folder)
