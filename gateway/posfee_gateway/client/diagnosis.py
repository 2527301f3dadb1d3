"""Why a gateway cannot be reached, where the cause is TLS, and which setting mends it."""

from collections.abc import Callable

import grpc

from posfee_gateway.client.channel import open_channel

_PROBE_SECONDS = 2
# gRPC reports all of these under one status, so only its words tell them apart.
_HUNG_UP = ("Socket closed", "Connection reset", "Broken pipe")
_PLAIN_SERVER = ("WRONG_VERSION_NUMBER",)
_WRONG_NAME = ("Hostname Verification Check failed", "is not in peer certificate")
_OUT_OF_DATE = ("certificate has expired", "certificate is not yet valid")
_UNTRUSTED = ("CERTIFICATE_VERIFY_FAILED",)
_REFUSED_CLIENT = ("ALERT_CERTIFICATE", "ALERT_UNKNOWN_CA", "ALERT_BAD_CERTIFICATE")


def tls_problem(target: str, failure: str, *, tls: bool, ca: bool, cert: bool) -> str | None:
    """`failure` is gRPC's message, and the flags say which settings the client was given."""
    says = _matcher(failure)
    if not (tls or ca or cert):
        if says(_HUNG_UP) and _speaks_tls(target):
            return (
                "it uses TLS, and this client does not; "
                "pass `tls_ca` with its authority's certificate, or `tls` if that is a public one"
            )
        return None
    if says(_PLAIN_SERVER):
        return "it does not use TLS, and this client does; leave out `tls`, `tls_ca` and `tls_cert`"
    if says(_WRONG_NAME):
        return "its certificate is for another name; give a name that it lists as `target`"
    if says(_OUT_OF_DATE):
        return "its certificate has expired or is not valid yet; renew it, or check this clock"
    if says(_UNTRUSTED):
        trusted = "the authority in `tls_ca`" if ca else "a public authority"
        return f"its certificate was not signed by {trusted}; pass the one that did as `tls_ca`"
    # In TLS 1.3 a server judges the client's certificate once the client's handshake is over.
    if says(_REFUSED_CLIENT) or (says(_HUNG_UP) and "handshake" not in failure.lower()):
        habit = "it hung up after the TLS handshake, as a gateway does when"
        if cert:
            return f"{habit} it does not trust the client's certificate; check `tls_cert`"
        return f"{habit} it requires a client certificate; pass `tls_cert` and `tls_key`"
    return None


def _speaks_tls(target: str) -> bool:
    """Tries a handshake, and sends no token."""
    with open_channel(target, True, None, None, None) as channel:
        check: grpc.UnaryUnaryMultiCallable[bytes, bytes]
        check = channel.unary_unary("/grpc.health.v1.Health/Check")
        try:
            check(b"", timeout=_PROBE_SECONDS)
        except grpc.RpcError as failure:
            return _matcher(str(failure))(_UNTRUSTED + _WRONG_NAME)
    return True


def _matcher(failure: str) -> Callable[[tuple[str, ...]], bool]:
    return lambda phrases: any(phrase in failure for phrase in phrases)
