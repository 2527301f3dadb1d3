"""`posfee serve`."""

import logging
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

from typer import Exit, Typer

from posfee_engine.ledger.errors import PosfeeError
from posfee_gateway.cli.failures import FAILED, reporting_errors
from posfee_gateway.cli.settings import setting
from posfee_gateway.server.access.secret_files import holds_password
from posfee_gateway.server.memory import tune_memory
from posfee_gateway.server.monitoring.logs import LogFormat, LogLevel, log_to_stderr
from posfee_gateway.server.settings import Settings

log = logging.getLogger(__name__)

_STORE, _RETENTION, _ACCESS = "Store", "Retention", "Access"
_MONITORING, _LIMITS = "Monitoring", "Limits"
_ADDRESS, _FILE, _SECONDS = "HOST:PORT", "FILE", "SECONDS"


def register(app: Typer) -> None:
    app.command()(serve)


def serve(
    listen: Annotated[
        str, setting("listen", _ADDRESS, None, "The API's address. Port 0 picks a free one.")
    ] = Settings.listen,
    ledger: Annotated[str, setting("ledger", "NAME", _STORE, "The ledger.")] = Settings.ledger,
    data_dir: Annotated[
        Path, setting("data_dir", "DIR", _STORE, "Where the embedded server keeps its files.")
    ] = Settings.data_dir,
    redis_url: Annotated[
        str, setting("redis_url", "URL", _STORE, "Use this Redis and not the embedded server.")
    ] = Settings.redis_url,
    redis_password_file: Annotated[
        Path | None, setting("redis_password_file", _FILE, _STORE, "Holds Redis's password.")
    ] = None,
    min_replicas: Annotated[
        int, setting("min_replicas", "N", _STORE, "Replicas that must hold a write first.")
    ] = Settings.min_replicas,
    witness_file: Annotated[
        Path | None,
        setting(
            "witness_file",
            _FILE,
            _STORE,
            "Note the last write here, and refuse to serve if Redis comes back without it.",
        ),
    ] = None,
    archive_dir: Annotated[
        Path | None, setting("archive_dir", "DIR", _RETENTION, "Where old records go, as Parquet.")
    ] = None,
    retain_for: Annotated[
        str, setting("retain_for", "TIME", _RETENTION, "Archive records older than this: 30d.")
    ] = Settings.retain_for,
    retain_records: Annotated[
        int, setting("retain_records", "N", _RETENTION, "Archive all but this many. 0 keeps all.")
    ] = Settings.retain_records,
    server_cert: Annotated[
        Path | None, setting("server_cert", _FILE, _ACCESS, "Use TLS with this PEM chain.")
    ] = None,
    server_key: Annotated[
        Path | None, setting("server_key", _FILE, _ACCESS, "Its private key.")
    ] = None,
    client_ca: Annotated[
        Path | None,
        setting("client_ca", _FILE, _ACCESS, "Require client certificates from this authority."),
    ] = None,
    access_file: Annotated[
        Path | None,
        setting("access_file", _FILE, _ACCESS, "Require these tokens. See `posfee token`."),
    ] = None,
    allow_insecure: Annotated[
        bool,
        setting("allow_insecure", None, _ACCESS, "Listen beyond loopback without TLS or tokens."),
    ] = False,
    metrics_listen: Annotated[
        str, setting("metrics_listen", _ADDRESS, _MONITORING, "Serve Prometheus metrics here.")
    ] = Settings.metrics_listen,
    health_listen: Annotated[
        str, setting("health_listen", _ADDRESS, _MONITORING, "Serve health alone, with no TLS.")
    ] = Settings.health_listen,
    log_format: Annotated[
        LogFormat, setting("log_format", None, _MONITORING, "For people or for programs.")
    ] = LogFormat.TEXT,
    log_level: Annotated[
        LogLevel, setting("log_level", None, _MONITORING, "At debug, every call is logged.")
    ] = LogLevel.INFO,
    max_reads: Annotated[
        int, setting("max_reads", "N", _LIMITS, "Reads at once.")
    ] = Settings.max_reads,
    max_writes: Annotated[
        int, setting("max_writes", "N", _LIMITS, "Feeder writes at once, and as many admin ones.")
    ] = Settings.max_writes,
    max_streams: Annotated[
        int, setting("max_streams", "N", _LIMITS, "Record streams at once.")
    ] = Settings.max_streams,
    max_state_streams: Annotated[
        int, setting("max_state_streams", "N", _LIMITS, "Streams of the whole state at once.")
    ] = Settings.max_state_streams,
    keepalive: Annotated[
        int, setting("keepalive", _SECONDS, _LIMITS, "Ping a connection this long quiet.")
    ] = Settings.keepalive,
    shutdown_grace: Annotated[
        int, setting("shutdown_grace", _SECONDS, _LIMITS, "How long calls get to end at a stop.")
    ] = Settings.shutdown_grace,
) -> None:
    """Run a gateway until it is told to stop."""
    options = {name: value for name, value in locals().items() if not name.startswith("log_")}
    log_to_stderr(log_format, log_level, ledger)
    with reporting_errors(), _until_signalled():
        try:
            _run(Settings(**options))
        except PosfeeError as error:
            if log_format is LogFormat.TEXT:
                raise
            log.error("%s", error, extra={"event": "cannot_serve", "reason": error.reason})
            raise Exit(FAILED) from None
    log.info("stopped", extra={"event": "stopped"})


def _run(settings: Settings) -> None:
    tune_memory()
    # Imported here so that client commands start without loading the engine.
    from posfee_gateway.server.gateway import Gateway

    with Gateway(settings) as gateway:
        _warn_of_exposure(settings)
        if gateway.metrics_target:
            _announce(
                "metrics",
                f"metrics at http://{gateway.metrics_target}/metrics",
                gateway.metrics_target,
            )
        if gateway.health_target:
            _announce("health", f"health checks on {gateway.health_target}", gateway.health_target)
        _announce(
            "serving", f"serving ledger {settings.ledger} on {gateway.target}", gateway.target
        )
        with suppress(KeyboardInterrupt):
            while True:
                time.sleep(0.5)  # Short, since a signal that reaches another thread ends no sleep.
        log.info("stopping once calls have ended", extra={"event": "stopping"})


def _announce(event: str, message: str, address: str) -> None:
    log.info("%s", message, extra={"event": event, "address": address})


def _warn_of_exposure(settings: Settings) -> None:
    if missing := settings.missing_protection:
        log.warning("%s is open to other machines without %s", settings.listen, missing)
    if holds_password(settings.redis_url) and any(settings.redis_url in arg for arg in sys.argv):
        log.warning(
            "the Redis password shows in process listings: "
            "use POSFEE_REDIS_URL or --redis-password-file"
        )


@contextmanager
def _until_signalled() -> Iterator[None]:
    """SIGINT and SIGTERM interrupt the block, be it starting, serving or waiting for calls."""
    numbers = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, signal.default_int_handler) for number in numbers]
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
