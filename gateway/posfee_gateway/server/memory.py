"""How a gateway's own process manages memory. Nothing here changes a result."""

import ctypes
import gc
import platform

# From glibc's malloc.h.
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8


def tune_memory() -> None:
    """Call this before any thread is started."""
    # Batches make many short-lived objects and no cycles. By default every 700 start a collection.
    gc.set_threshold(50_000)
    if platform.libc_ver()[0] == "glibc":
        # By default each large column is returned to the kernel after a round and faulted in again
        # by the next. One heap that is never trimmed lets every round reuse the last one's memory.
        mallopt = ctypes.CDLL(None).mallopt
        for option, value in ((_ARENA_MAX, 1), (_MMAP_MAX, 0), (_TRIM_THRESHOLD, -1)):
            mallopt(option, value)
