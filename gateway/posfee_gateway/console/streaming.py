"""A reply that is passed on as it comes from the gateway, and never held whole."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping

import anyio
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from posfee_gateway.client import ClientError, ResourceExhausted, Unavailable

MAX_STREAMS = 64
# A large round's takes over 100 MiB while it is being turned into text.
MAX_DOWNLOADS = 4
# A reader that takes nothing for this long, such as a paused download, loses its place.
MAX_STALL_SECONDS = 300
_STOP_CHECK_SECONDS = 0.25


class Streams:
    """What a console's relays of one kind share. `noun` names them in a refusal."""

    def __init__(self, most: int, noun: str, stopping: threading.Event) -> None:
        self.places, self.noun, self.stopping = anyio.CapacityLimiter(most), noun, stopping


class Relay(Response):
    """Sends chunks until they end or the reader leaves.

    The status waits for the first chunk, so that an early error is answered by `refuse`. A later
    error sends `last_words` and breaks the connection, so that no part can pass for the whole.
    """

    def __init__(
        self,
        chunks: Iterator[bytes],
        headers: Mapping[str, str],
        streams: Streams,
        refuse: Callable[[ClientError], Response],
        *,
        last_words: Callable[[ClientError], bytes] = lambda _: b"",
        cancel: Callable[[], object] = lambda: None,
        patience: float = math.inf,
    ) -> None:
        """`cancel` must wake a thread that waits for a chunk. After `patience` seconds with no
        chunk, the status goes out alone."""
        self.raw_headers = [
            (name.lower().encode(), text.encode()) for name, text in headers.items()
        ]
        self._chunks, self._streams, self._patience = chunks, streams, patience
        self._refuse, self._last_words, self._cancel = refuse, last_words, cancel
        self._begun = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._end_on_disconnect, receive, tasks.cancel_scope)
                tasks.start_soon(self._begin_anyway, send)
                tasks.start_soon(self._cancel_on_stop)
                try:
                    await self._relay(send)
                except ClientError as failure:
                    stopped = Unavailable("the console is stopping", "CONSOLE_STOPPED")
                    error = stopped if self._streams.stopping.is_set() else failure
                    if self._begun:
                        await self._send(send, self._last_words(error))
                    else:
                        self._begun = True
                        await self._refuse(error)(scope, receive, send)
                tasks.cancel_scope.cancel()
        finally:
            self._cancel()

    async def _relay(self, send: Send) -> None:
        places, noun = self._streams.places, self._streams.noun
        if not places.available_tokens:
            message = f"the console serves at most {places.total_tokens} {noun} at once; try later"
            raise ResourceExhausted(message, "TOO_MANY_STREAMS")
        # A thread of its own, so that quiet streams never use up those that serve the pages.
        thread = anyio.CapacityLimiter(1)

        def next_chunk() -> bytes | None:
            return next(self._chunks, None)

        async with places:
            while (
                chunk := await anyio.to_thread.run_sync(
                    next_chunk, abandon_on_cancel=True, limiter=thread
                )
            ) is not None:
                with anyio.move_on_after(MAX_STALL_SECONDS) as waiting:
                    await self._send(send, chunk)
                if waiting.cancelled_caught:
                    return
        await self._send(send, b"", more=False)

    async def _send(self, send: Send, chunk: bytes, *, more: bool = True) -> None:
        if not self._begun:
            self._begun = True
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
        await send({"type": "http.response.body", "body": chunk, "more_body": more})

    async def _begin_anyway(self, send: Send) -> None:
        await anyio.sleep(self._patience)
        if not self._begun:
            await self._send(send, b"")

    async def _cancel_on_stop(self) -> None:
        """A follower never ends by itself, and would hold the console up."""
        while not self._streams.stopping.is_set():
            await anyio.sleep(_STOP_CHECK_SECONDS)
        self._cancel()

    @staticmethod
    async def _end_on_disconnect(receive: Receive, work: anyio.CancelScope) -> None:
        while (await receive())["type"] != "http.disconnect":
            pass
        work.cancel()
