"""`posfee console`."""

import logging
import signal
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Context, Option, Typer

from posfee_gateway.cli.failures import reporting_errors
from posfee_gateway.cli.settings import setting
from posfee_gateway.client import Client
from posfee_gateway.client.connection import DEFAULT_TARGET, DEFAULT_TIMEOUT
from posfee_gateway.console.settings import DEFAULT_HOST, DEFAULT_PORT, Settings
from posfee_gateway.server.addresses import Address
from posfee_gateway.server.monitoring.logs import LogFormat, LogLevel, log_to_stderr
from posfee_gateway.server.settings import flag_of

log = logging.getLogger(__name__)

_GATEWAY, _ACCESS = "The gateway", "Use from other machines"
_FILE = "FILE"
# A page should soon say that the gateway is away, and yet get past a dropped connection.
_RETRY_SECONDS = 1


def register(app: Typer) -> None:
    app.command()(console)


def _own(name: str, metavar: str | None, panel: str | None, help: str) -> Any:
    """`posfee serve` has flags of these names too, so their variables start POSFEE_CONSOLE_."""
    variable = f"POSFEE_CONSOLE_{name.upper()}"
    return Option(flag_of(name), envvar=variable, metavar=metavar, help=help, rich_help_panel=panel)


def console(
    context: Context,
    demo: Annotated[
        bool, Option("--demo", help="Show a throwaway ledger with a month of made-up history.")
    ] = False,
    listen: Annotated[
        str, _own("listen", "HOST:PORT", None, "The console's address. Port 0 picks a free one.")
    ] = f"{DEFAULT_HOST}:{DEFAULT_PORT}",
    target: Annotated[
        str, setting("target", "HOST:PORT", _GATEWAY, "The gateway's address.")
    ] = DEFAULT_TARGET,
    tls: Annotated[
        bool, setting("tls", None, _GATEWAY, "Reach it over TLS, and trust the public authorities.")
    ] = False,
    tls_ca: Annotated[
        Path | None, setting("tls_ca", _FILE, _GATEWAY, "Reach it over TLS, and trust this one.")
    ] = None,
    tls_cert: Annotated[
        Path | None, setting("tls_cert", _FILE, _GATEWAY, "A certificate to show the gateway.")
    ] = None,
    tls_key: Annotated[
        Path | None, setting("tls_key", _FILE, _GATEWAY, "That certificate's private key.")
    ] = None,
    timeout: Annotated[
        float, setting("timeout", "SECONDS", _GATEWAY, "How long to wait for its answer.")
    ] = DEFAULT_TIMEOUT,
    public_url: Annotated[
        list[str] | None,
        _own("public_url", "URL", _ACCESS, "The https address that people open. May be repeated."),
    ] = None,
    server_cert: Annotated[
        Path | None, _own("server_cert", _FILE, _ACCESS, "Serve https with this PEM chain.")
    ] = None,
    server_key: Annotated[
        Path | None, _own("server_key", _FILE, _ACCESS, "That chain's private key.")
    ] = None,
    behind_proxy: Annotated[
        bool, _own("behind_proxy", None, _ACCESS, "A proxy in front of the console serves https.")
    ] = False,
    log_format: Annotated[
        LogFormat, setting("log_format", None, None, "Text for people, or JSON for programs.")
    ] = LogFormat.TEXT,
) -> None:
    """Serve the web console and the JSON routes.

    It takes no token of its own: people sign in with theirs.

    Example: posfee console --demo
    """
    # Imported here so that the list of commands shows without loading the web server.
    from posfee_gateway.console.listener import Console

    log_to_stderr(log_format, LogLevel.INFO, "")
    with reporting_errors(), suppress(KeyboardInterrupt), ExitStack() as cleanup:
        address = Address.parse(listen, "--listen")
        settings = Settings(
            address.host, address.port, public_url or (), server_cert, server_key, behind_proxy
        )
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        cleanup.callback(signal.signal, signal.SIGTERM, before)
        address.check_free()
        if demo:
            _check_demo(context, settings)
            client, keep_up = _open_demo(cleanup)
        else:
            files: dict[str, Any] = {"tls_ca": tls_ca, "tls_cert": tls_cert, "tls_key": tls_key}
            client = Client(target, tls=tls, **files, timeout=timeout, retry_for=_RETRY_SECONDS)
            cleanup.enter_context(client)
            keep_up = None
        running = cleanup.enter_context(Console(settings, client))
        log.info(
            "the console is at %s, for the gateway at %s",
            running.url,
            client.target,
            extra={"event": "serving", "address": running.address},
        )
        while True:
            running.wait(0.5)  # Short, since a signal that reaches another thread ends no wait.
            if keep_up:
                keep_up()
    log.info("stopped", extra={"event": "stopped"})


def _check_demo(context: Context, settings: Settings) -> None:
    if settings.exposed:
        raise BadParameter("--demo asks for no token, so it listens on loopback only")
    for name in ("target", "tls", "tls_ca", "tls_cert", "tls_key"):
        # A variable may have been set for other commands, but a flag was meant for this one.
        if (source := context.get_parameter_source(name)) and source.name == "COMMANDLINE":
            raise BadParameter(f"--demo starts a gateway of its own, so drop {flag_of(name)}")


def _open_demo(cleanup: ExitStack) -> tuple[Client, Callable[[], None]]:
    from posfee_gateway.cli.start.demo.throwaway import throwaway_gateway
    from posfee_gateway.cli.start.demo_month import play_month

    log.info("playing a month of made-up history into a ledger that is deleted when you stop")
    gateway = cleanup.enter_context(throwaway_gateway())
    client = cleanup.enter_context(Client(gateway.target, retry_for=_RETRY_SECONDS))
    return client, play_month(gateway.engine, client).keep_marks_fresh
