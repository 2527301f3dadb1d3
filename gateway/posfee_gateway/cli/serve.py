"""`posfee serve`."""

import logging
import signal
import threading
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from posfee_gateway.settings import DEFAULT_ADDRESS, DEFAULT_DATA_DIR, DEFAULT_LEDGER, Settings

log = logging.getLogger(__name__)


def register(app: Typer) -> None:
    app.command()(serve)


def serve(
    listen: Annotated[
        str, Option(envvar="POSFEE_LISTEN", metavar="HOST:PORT", help="Port 0 picks a free one.")
    ] = DEFAULT_ADDRESS,
    data_dir: Annotated[
        Path, Option(envvar="POSFEE_DATA_DIR", help="Where the embedded server keeps the ledger.")
    ] = DEFAULT_DATA_DIR,
    redis_url: Annotated[
        str, Option(envvar="POSFEE_REDIS_URL", help="Use this Redis and not the embedded server.")
    ] = "",
    ledger: Annotated[
        str, Option(envvar="POSFEE_LEDGER", help="The ledger's name.")
    ] = DEFAULT_LEDGER,
    min_replicas: Annotated[
        int,
        Option(
            envvar="POSFEE_MIN_REPLICAS",
            min=0,
            max=100,
            help="Replicas that must hold a write before it is acknowledged.",
        ),
    ] = 0,
) -> None:
    """Run a gateway until it is told to stop."""
    # Imported here so that client commands start without loading the engine.
    from posfee_gateway.server import Gateway

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    stop = threading.Event()
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(signal_number, lambda *_: stop.set())
    with Gateway(Settings(listen, data_dir, redis_url, ledger, min_replicas)) as gateway:
        log.info("serving ledger %s on %s", ledger, gateway.target)
        stop.wait()
