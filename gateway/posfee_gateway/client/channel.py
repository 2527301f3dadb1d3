"""A gRPC channel to a gateway, and the metadata that carries a token."""

import os
import re
import ssl
from pathlib import Path
from typing import TypeAlias

import grpc

from posfee_gateway.client.errors import invalid

File: TypeAlias = str | os.PathLike[str]

_LOOPBACK = re.compile(r"(localhost|127\.[0-9.]+|\[::1\]):[0-9]+")
_OPTIONS = (
    # gRPC would back off for up to two minutes, far longer than a gateway takes to restart.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1_000),
    ("grpc.use_local_subchannel_pool", 1),
    # A stream has no deadline, so pings are how it notices a gateway that vanished.
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.http2.max_pings_without_data", 0),
)


def open_channel(
    target: str, tls: bool, ca: File | None, cert: File | None, key: File | None
) -> grpc.Channel:
    if not target or target.startswith(("http://", "https://", "grpc://", "redis://")):
        raise invalid("target", "must be a gateway's HOST:PORT, such as 127.0.0.1:50051")
    if (cert is None) != (key is None):
        raise invalid("tls_key" if key is None else "tls_cert", "mutual TLS needs both files")
    options = [*_OPTIONS, ("grpc.enable_http_proxy", int(not _LOOPBACK.fullmatch(target)))]
    if not (tls or ca or cert):
        return grpc.insecure_channel(target, options)
    credentials = grpc.ssl_channel_credentials(
        _pem("tls_ca", ca), _pem("tls_key", key), _pem("tls_cert", cert)
    )
    if cert and key:
        _check_pair(cert, key)
    return grpc.secure_channel(target, credentials, options)


def token_metadata(token: str | None) -> tuple[tuple[str, str], ...]:
    if not token:
        return ()
    # A token that was read from a file ends in a line break.
    token = token.strip()
    # Checked here because gRPC's own complaint would quote the token.
    if not re.fullmatch(r"[!-~]{1,4096}", token):
        raise invalid("token", "must be one word of printable ASCII")
    return (("authorization", f"Bearer {token}"),)


def _check_pair(cert: File, key: File) -> None:
    """gRPC would say only that it could not create a handshaker."""
    # A pipe, such as a shell's <(...), can be read only once.
    if not (Path(cert).is_file() and Path(key).is_file()):
        return
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(cert, key, password=b"")
    except ssl.SSLError as error:
        if error.reason == "KEY_VALUES_MISMATCH":
            raise invalid("tls_key", f"{key} is not the key of {cert}") from None
        if b"ENCRYPTED" in Path(key).read_bytes():
            raise invalid("tls_key", f"{key} has a passphrase, which gRPC cannot use") from None


def _pem(setting: str, file: File | None) -> bytes | None:
    if file is None:
        return None
    try:
        content = Path(file).read_bytes()
    except OSError as error:
        raise invalid(setting, f"cannot read {file}: {error.strerror}") from None
    if b"-----BEGIN" not in content:
        raise invalid(setting, f"{file} is not a PEM file")
    return content
