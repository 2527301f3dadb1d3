"""The server's TLS identity, which follows its files so that a renewal needs no restart."""

import logging
import ssl
from pathlib import Path
from typing import Any, NoReturn

import grpc

from posfee_gateway.server.access.secret_files import bad_file, read_secret

log = logging.getLogger(__name__)


class Certificates:
    def __init__(self, cert: Path, key: Path, client_ca: Path | None) -> None:
        self._cert, self._key, self._client_ca = cert, key, client_ca
        self._contents: tuple[bytes, bytes, bytes | None] | None = None
        self.reload()
        self._offered = self._latest

    def credentials(self) -> grpc.ServerCredentials:
        return grpc.dynamic_ssl_server_credentials(
            self._latest, self._renewal, require_client_authentication=bool(self._client_ca)
        )

    def reload(self) -> None:
        """If this raises, the files that were last read stay in force."""
        contents = cert, key, client_ca = self._read()
        if contents == self._contents:
            return
        self._check()
        # The check reads the files by itself, so it counts only if they have held still.
        if self._contents and self._read() != contents:
            return
        self._latest: grpc.ServerCertificateConfiguration = (
            grpc.ssl_server_certificate_configuration([(key, cert)], client_ca)
        )
        if self._contents:
            log.info("new connections get the renewed TLS files", extra={"event": "tls_renewed"})
        self._contents = contents

    def _read(self) -> tuple[bytes, bytes, bytes | None]:
        return (
            read_secret(self._cert, "server certificate"),
            read_secret(self._key, "server key"),
            read_secret(self._client_ca, "client CA") if self._client_ca else None,
        )

    def _renewal(self) -> Any:
        """gRPC asks before each handshake. None keeps what it has."""
        if self._offered is self._latest:
            return None
        self._offered = self._latest
        return self._offered

    def _check(self) -> None:
        """gRPC would only say that it failed, and not which file is at fault."""

        def refuse_passphrase() -> NoReturn:
            raise bad_file(self._key, "server key", "is encrypted; gRPC needs a plain one")

        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(self._cert, self._key, refuse_passphrase)
        except OSError:
            problem = f"is not a PEM certificate whose key is in {self._key}"
            raise bad_file(self._cert, "server certificate", problem) from None
        if self._client_ca:
            try:
                context.load_verify_locations(self._client_ca)
            except OSError:
                raise bad_file(self._client_ca, "client CA", "holds no PEM certificate") from None
