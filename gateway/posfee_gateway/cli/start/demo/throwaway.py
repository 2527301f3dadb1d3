"""A real gateway on a store that is deleted afterwards."""

import signal
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from posfee_gateway.server.gateway import Gateway


@contextmanager
def throwaway_gateway() -> Iterator["Gateway"]:
    # Imported here so that client commands start without loading the engine.
    from posfee_gateway.server.gateway import Gateway
    from posfee_gateway.server.settings import Settings

    # By default SIGTERM would skip the clean-up, and leave the store's server running.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with (
            tempfile.TemporaryDirectory(prefix="posfee-demo-") as folder,
            Gateway(Settings(listen="127.0.0.1:0", data_dir=Path(folder))) as gateway,
        ):
            yield gateway
    finally:
        signal.signal(signal.SIGTERM, before)
