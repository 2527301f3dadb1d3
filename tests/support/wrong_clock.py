"""Runs a Python program whose wall clock a test can set: `python wrong_clock.py FILE PROGRAM ...`

It shifts `time.time`. libfaketime would shift more, but Debian's breaks Python's own waits.
"""

import mmap
import runpy
import struct
import sys
import time
from pathlib import Path
from types import SimpleNamespace

_SECONDS = struct.Struct("d")


class WrongClock:
    """Give `prefix` to a GatewayProcess. The offset holds through its restarts."""

    def __init__(self, file):
        file.write_bytes(_SECONDS.pack(0))
        self._file, self.prefix = file, [sys.executable, "-P", __file__, file]

    def set_ahead(self, seconds):
        with self._file.open("r+b") as file:
            file.write(_SECONDS.pack(seconds))


def main():
    from grpc import _channel, _server
    from grpc._cython import cygrpc

    with Path(sys.argv[1]).open("rb") as file:
        offset = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    # gRPC hands its deadlines to C code, which still has the right time.
    _channel.time = _server.time = cygrpc.time = right = SimpleNamespace(**vars(time))
    time.time = lambda: right.time() + _SECONDS.unpack(offset)[0]
    del sys.argv[:2]
    runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    main()
