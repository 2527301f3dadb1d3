"""The command line's entry point. It imports little, so that it is ready for Ctrl-C at once."""

import io
import os
import sys

from posfee_gateway.cli.interrupts import INTERRUPTED, exit_on_interrupt


def main() -> None:
    try:
        # gRPC would log each failed handshake, ahead of the one line that explains it.
        os.environ.setdefault("GRPC_VERBOSITY", "NONE")
        # An ID that the terminal cannot show must not fail a command that has moved money.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        with exit_on_interrupt():
            from posfee_gateway.cli.app import app
        app()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def __getattr__(name: str) -> object:
    """`app` is loaded when it is first asked for."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from posfee_gateway.cli.app import app

    return app
