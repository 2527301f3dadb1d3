"""Reading the small files that hold secrets. No error quotes what is in one."""

from pathlib import Path
from urllib.parse import quote, urlsplit

from posfee_engine.ledger.errors import BadSetup

MAX_FILE_BYTES = 4 << 20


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
    # An easy slip is to give a key itself where its file's name belongs.
    name = "(not a file's name)" if "-----BEGIN" in str(path) else path
    return BadSetup("BAD_FILE", f"the {what} {name} {problem}")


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
    what = "Redis password file"
    if holds_password(redis_url):
        raise bad_file(password_file, what, "is given, and the URL holds a password too")
    password = read_secret(password_file, what).rstrip(b"\r\n")
    if not password:
        raise bad_file(password_file, what, "is empty")
    return f"{redis_url}{'&' if '?' in redis_url else '?'}password={quote(password, safe='')}"
