"""Reading the small files that hold secrets. No error quotes what is in one."""

import re
from pathlib import Path
from urllib.parse import quote, urlsplit

from posfee_engine.ledger.errors import BadSetup, Invalid

MAX_FILE_BYTES = 4 << 20
TOKEN_PATTERN = r"posfee_[A-Za-z0-9_-]{43}"

_PASSWORD_FILE = "Redis password file"
# An @ after the host's part has ended, and not in an option's value.
_STRAY_AT = re.compile(r"(?!unix:)[^/]*//[^/?#]*(?:[/#][^?]*|[^?]*\?(?:.*&)?[^=&]*)@")


def read_secret(path: Path, what: str) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise bad_file(path, what, f"cannot be read: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise bad_file(path, what, f"is larger than {MAX_FILE_BYTES >> 20} MiB")
    return content


def bad_file(path: Path, what: str, problem: str) -> BadSetup:
    # An easy slip is to give a secret itself where its file's name belongs.
    hidden = what == _PASSWORD_FILE or re.search(f"-----BEGIN|{TOKEN_PATTERN}", str(path))
    return BadSetup("BAD_FILE", f"the {what} {'' if hidden else f'{path} '}{problem}")


def check_login(redis_url: str) -> None:
    """Part of such a password would be taken for the host, and be quoted in errors."""
    if _STRAY_AT.match(redis_url):
        problem = "percent-encode any / ? or # in the password, or use --redis-password-file"
        raise Invalid("--redis-url", problem, "INVALID_SETTING")


def holds_password(redis_url: str) -> bool:
    try:
        parts = urlsplit(redis_url)
    except ValueError:
        return False
    options = (option.partition("=")[0] for option in parts.query.split("&"))
    return bool(parts.password) or "password" in options


def with_password(redis_url: str, password_file: Path | None) -> str:
    if password_file is None:
        return redis_url
    what = _PASSWORD_FILE
    if holds_password(redis_url):
        raise bad_file(password_file, what, "is given, and the URL holds a password too")
    password = read_secret(password_file, what).rstrip(b"\r\n")
    if not password:
        raise bad_file(password_file, what, "is empty")
    return f"{redis_url}{'&' if '?' in redis_url else '?'}password={quote(password, safe='')}"
