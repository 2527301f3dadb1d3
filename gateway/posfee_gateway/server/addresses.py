"""The addresses that a gateway listens on."""

import ipaddress
import re
import socket
from dataclasses import dataclass, replace

import grpc

from posfee_engine.ledger.errors import BadSetup, Invalid

_HOST_PORT = re.compile(r"([A-Za-z0-9.-]{1,253}|\[[0-9A-Fa-f:.]{2,45}\]):([0-9]{1,5})")


@dataclass(frozen=True)
class Address:
    # An IPv6 address is held without its brackets.
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, setting: str) -> "Address":
        found = _HOST_PORT.fullmatch(text)
        if not found or int(found[2]) > 65_535:
            problem = "must be HOST:PORT with a port up to 65535, such as 127.0.0.1:50051"
            raise Invalid(setting, problem, "INVALID_SETTING")
        return cls(found[1].strip("[]"), int(found[2]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        """No name but localhost counts, since what a name resolves to can change."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def check_free(self) -> None:
        """gRPC does not say why it cannot bind, and settles for any one of a name's addresses."""
        try:
            family, *_, address = socket.getaddrinfo(self.host, self.port, 0, socket.SOCK_STREAM)[0]
            with socket.socket(family) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(address)
        except OSError as error:
            raise self.refusal(error.strerror) from None
        except UnicodeError:
            raise self.refusal("that is not a host name") from None

    def bind(
        self, server: grpc.Server, credentials: grpc.ServerCredentials | None = None
    ) -> "Address":
        """Returns the address with the port that was given, which differs if 0 was asked for."""
        try:
            if credentials:
                return replace(self, port=server.add_secure_port(str(self), credentials))
            return replace(self, port=server.add_insecure_port(str(self)))
        except RuntimeError:
            self.check_free()
            raise self.refusal("gRPC refused the address or the certificate") from None

    def refusal(self, cause: str | None) -> BadSetup:
        return BadSetup("CANNOT_LISTEN", f"cannot listen on {self}: {cause}")
