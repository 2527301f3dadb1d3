"""URLs that hold users' text, which stays text whatever its characters."""

from urllib.parse import quote, urlencode


def url(path: str, /, **query: object) -> str:
    """Empty values are left out."""
    given = {name: value for name, value in query.items() if value}
    return f"{path}?{urlencode(given)}" if given else path


def link(section: str, subject_id: str, /, **query: object) -> str:
    """`link("accounts", "a/b")` is /accounts/a%2Fb."""
    # A browser takes these two for folders, even when they are percent-encoded.
    if subject_id in (".", ".."):
        return url(f"/{section}/", id=subject_id, **query)
    return url(f"/{section}/{quote(subject_id, safe='')}", **query)
