"""A running console: its socket, and uvicorn on a thread."""

import logging
import socket
import ssl
import threading
from contextlib import ExitStack

import uvicorn

from posfee_gateway.client import Client, ClientError, Unauthenticated, Unavailable
from posfee_gateway.console.app import build_app
from posfee_gateway.console.settings import Settings, bad_setting
from posfee_gateway.console.site import OPEN_GATEWAY, Site

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 1_000
_SHUTDOWN_SECONDS = 5


class Console:
    """`with Console(settings, client) as console:` serves at `console.url` until the block ends."""

    def __init__(self, settings: Settings, client: Client) -> None:
        self.site = Site(settings, client)
        # HOST:PORT, and what to open in a browser, once it listens.
        self.address = self.url = ""
        # Not the thread's own join: after Ctrl-C in that, Python 3.11 takes the thread for ended.
        self._ended = threading.Event()

    def __enter__(self) -> "Console":
        settings, server = self.site.settings, self._server()
        with ExitStack() as cleanup:
            listening = cleanup.enter_context(self._listen())
            self._check_gateway()
            host = f"[{settings.host}]" if ":" in settings.host else settings.host
            self.address = f"{host}:{listening.getsockname()[1]}"
            own_url = f"{'https' if settings.server_cert else 'http'}://{self.address}"
            self.url = next(iter(settings.public_urls), own_url).rstrip("/")
            thread = threading.Thread(
                target=self._serve, args=(server, listening), name="posfee-console", daemon=True
            )
            thread.start()
            cleanup.callback(thread.join)
            cleanup.callback(setattr, server, "should_exit", True)
            cleanup.callback(self.site.stopping.set)
            while not server.started:
                self.wait(0.01)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def wait(self, seconds: float) -> None:
        """Raises if the web server has died."""
        if self._ended.wait(seconds):
            raise Unavailable("the console's web server stopped; see the log", "CONSOLE_STOPPED")

    def _serve(self, server: uvicorn.Server, listening: socket.socket) -> None:
        try:
            server.run([listening])
        finally:
            self._ended.set()

    def _server(self) -> uvicorn.Server:
        settings = self.site.settings
        config = uvicorn.Config(
            build_app(self.site),
            ssl_certfile=settings.server_cert,
            ssl_keyfile=settings.server_key,
            # Without one, OpenSSL would stop and ask at the terminal.
            ssl_keyfile_password="-",
            lifespan="off",
            ws="none",
            log_config=None,
            log_level=logging.WARNING,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
        try:
            config.load()
        except OSError as error:
            problem = f"cannot read it or --server-key: {error.strerror}"
            if isinstance(error, ssl.SSLError):
                problem = "must be a PEM certificate, and --server-key its key, with no passphrase"
            raise bad_setting("--server-cert", problem) from None
        return uvicorn.Server(config)

    def _listen(self) -> socket.socket:
        host, port = self.site.settings.host, self.site.settings.port
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            listening = socket.create_server((host, port), family=family)
        except (OSError, UnicodeError) as error:
            cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
            raise Unavailable(f"cannot listen on {host}:{port}: {cause}", "CANNOT_LISTEN") from None
        # Connections inherit this. Without it, a reply's body waits 40 ms behind its headers.
        listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listening

    def _check_gateway(self) -> None:
        """A gateway that is away is no reason not to start: each page then says so."""
        try:
            self.site.caller_of(self.site.client_with(None))
        except ClientError as error:
            if error.reason == OPEN_GATEWAY:
                raise
            if not isinstance(error, Unauthenticated):
                log.warning("%s", error)
