"""Where the console listens, and what protects it there."""

import ipaddress
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from posfee_gateway.client import InvalidArgument

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8080

_HOST = r"([a-z0-9.-]{1,253}|\[[0-9a-f:.]{2,45}\])(?::([0-9]{1,5}))?"


@dataclass(frozen=True)
class Settings:
    host: str = DEFAULT_HOST
    port: int = DEFAULT_PORT
    # What people type into a browser, such as "https://fees.example.com".
    public_urls: Sequence[str] = ()
    server_cert: Path | None = None
    server_key: Path | None = None
    behind_proxy: bool = False

    def __post_init__(self) -> None:
        if bool(self.server_cert) != bool(self.server_key):
            raise bad_setting("--server-cert", "goes together with --server-key")
        if self.exposed and not self.encrypted:
            raise bad_setting(
                "--public-url" if is_loopback(self.host) else "--listen",
                "other machines could reach the console, so it needs TLS: give --server-cert and "
                "--server-key, or --behind-proxy if a proxy in front of it has the certificate",
            )
        if self.exposed and not self.public_hosts:
            raise bad_setting(
                "--public-url",
                "is needed when other machines can reach the console: give the address that "
                "people open, such as https://fees.example.com",
            )

    @property
    def exposed(self) -> bool:
        """Other machines can reach the console, so nobody may use it without a token."""
        return not is_loopback(self.host) or self.behind_proxy or bool(self.public_urls)

    @property
    def encrypted(self) -> bool:
        """Browsers see https."""
        return self.behind_proxy or bool(self.server_cert)

    @property
    def public_hosts(self) -> frozenset[str]:
        """Each public URL as a browser writes it in the Host header."""
        return frozenset(map(_host_of, self.public_urls))

    def answers_to(self, host_header: str) -> bool:
        found = re.fullmatch(_HOST, host_header.lower())
        if found and not self.exposed:
            # Any port, because an SSH tunnel may have another.
            return is_loopback(found[1].strip("[]"))
        return host_header.lower().removesuffix(":443") in self.public_hosts


def is_loopback(host: str) -> bool:
    """No name but localhost counts, since what a name resolves to can change."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def bad_setting(flag: str, problem: str) -> InvalidArgument:
    return InvalidArgument(f"{flag}: {problem}", "INVALID_SETTING", {"field": flag})


def _host_of(url: str) -> str:
    if not (found := re.fullmatch(f"https://({_HOST})/?", url.lower())):
        raise bad_setting("--public-url", "must be https://HOST or https://HOST:PORT, with no path")
    return found[1].removesuffix(":443")
