"""Fills one at a time, batched for the caller.

One batch is in flight at a time, which keeps the order, and the fills that arrive meanwhile make up
the next. The gateway takes a batch whole or not at all. So when it refuses a row, the fills before
that row are sent by themselves, and a fill is refused only when it is first in its batch: that is,
on the very book that it would have met had it been sent alone.
"""

import copy
import threading
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from itertools import islice
from typing import Any, NamedTuple

from posfee.v1.control_pb2 import RecordTradesRequest
from posfee.v1.trade_fees_pb2 import Trade
from posfee_gateway.client import errors, models
from posfee_gateway.client.model import message_of
from posfee_gateway.client.service import ServiceMethods

MAX_BATCH_FILLS = 5_000
# Past this many unsent fills, `submit` waits.
MAX_QUEUED_FILLS = 50_000

_making_a_feed = threading.Lock()


class _Fill(NamedTuple):
    trade: Trade
    result: Future[models.Receipt]


class _Feed:
    def __init__(self, call: Callable[[RecordTradesRequest], Any]) -> None:
        self._call = call
        self._changed = threading.Condition()
        # A fill stays here until it has its result.
        self._fills: deque[_Fill] = deque()
        self._submitted = self._settled = 0
        self._sender: threading.Thread | None = None
        self._stopped_by: Exception | None = None
        self._batch_size = MAX_BATCH_FILLS
        # A refusal does not use up a request ID, and it is kept until a batch has. So of all the
        # tries that went unanswered under it, and the batches cut from them, only one can apply.
        self._request_id = uuid.uuid4().hex
        # How many of the first fills were in such a try.
        self._doubted = 0

    def submit(self, trade: Trade) -> Future[models.Receipt]:
        result: Future[models.Receipt] = Future()
        result.set_running_or_notify_cancel()
        with self._changed:
            while len(self._fills) >= MAX_QUEUED_FILLS and not self._is_sender():
                self._changed.wait()
            if self._stopped_by:
                raise _not_sent(self._stopped_by)
            self._fills.append(_Fill(trade, result))
            self._submitted += 1
            if self._sender is None:
                # It ends when nothing is left, and is no daemon, so a program's exit waits for it.
                self._sender = threading.Thread(target=self._send_all, name="posfee-feed")
                self._sender.daemon = False
                self._sender.start()
        return result

    def flush(self) -> None:
        with self._changed:
            if self._is_sender():
                raise RuntimeError("a fill's callback cannot wait for the fills behind it")
            submitted = self._submitted
            self._changed.wait_for(lambda: self._settled >= submitted)
            error, self._stopped_by = self._stopped_by, None
        if error:
            raise error

    def _is_sender(self) -> bool:
        return threading.current_thread() is self._sender

    def _send_all(self) -> None:
        while True:
            with self._changed:
                if not (batch := list(islice(self._fills, self._batch_size))):
                    self._sender = None
                    return
            try:
                self._send(batch)
            except Exception as error:
                self._stop(len(batch), error)

    def _send(self, batch: list[_Fill]) -> None:
        trades = [fill.trade for fill in batch]
        try:
            response = self._call(RecordTradesRequest(request_id=self._request_id, trades=trades))
        except errors.ClientError as error:
            self._doubted = max(self._doubted, len(batch) if error.in_doubt else 0)
            error.in_doubt = self._doubted > 0
            if not _blames_a_fill(error):
                raise
            if error.row == 0 or len(batch) == 1:
                self._settle(batch[:1], error)
                self._doubted = max(0, self._doubted - 1)
                # Where refusals are many, small batches spare sending the same fills many times.
                self._batch_size = max(1, self._batch_size // 2)
            else:
                self._batch_size = error.row or len(batch) // 2
            return
        self._request_id, self._doubted = uuid.uuid4().hex, 0
        self._batch_size = min(4 * self._batch_size, MAX_BATCH_FILLS)
        self._settle(batch, models.Receipt.from_message(response.receipt))

    def _stop(self, sent: int, error: Exception) -> None:
        """Later fills may not overtake these, so none is sent until the caller has been told."""
        with self._changed:
            self._stopped_by, fills = error, list(self._fills)
        sent = max(sent, self._doubted)
        self._request_id, self._doubted = uuid.uuid4().hex, 0
        self._batch_size = MAX_BATCH_FILLS
        self._settle(fills[:sent], error)
        self._settle(fills[sent:], _not_sent(error))

    def _settle(self, fills: list[_Fill], result: models.Receipt | Exception) -> None:
        for fill in fills:
            if isinstance(result, Exception):
                # An exception keeps the traceback of each raise, so no two fills share one.
                fill.result.set_exception(copy.copy(result))
            else:
                fill.result.set_result(result)
        with self._changed:
            for _ in fills:
                self._fills.popleft()
            self._settled += len(fills)
            self._changed.notify_all()


def _blames_a_fill(error: errors.ClientError) -> bool:
    too_large = isinstance(error, errors.ResourceExhausted) and "larger than max" in str(error)
    return too_large or isinstance(error, errors.InvalidArgument) or error.row is not None


def _not_sent(cause: Exception) -> errors.ClientError:
    message = (
        f"the fill was not sent, since an earlier one failed ({cause}). Call flush(), and then "
        "submit again from the first fill that failed"
    )
    return errors.FailedPrecondition(message, "FEED_STOPPED")


class FeedMethods(ServiceMethods):
    # With its client, since `with_token` copies a client's attributes.
    _feed: tuple["FeedMethods", _Feed] | None = None

    def submit(self, trade: models.Trade) -> Future[models.Receipt]:
        """Queue a fill and return at once. Fills are applied in the order of these calls.

        The future gives the receipt of the fill's batch, or raises the fill's own refusal, which
        does not hold up the fills after it. Any other failure that outlasts `retry_for` stops the
        feed: the fills behind it fail with FEED_STOPPED, as does `submit` until `flush` is called.
        """
        if self._closed.is_set():
            raise errors.ClientError("the client has been closed", "CLIENT_CLOSED")
        return self._own_feed().submit(message_of(Trade, trade, "trade"))

    def flush(self) -> None:
        """Wait until every fill submitted so far has its result.

        If the feed has stopped, this raises the cause, and lets `submit` take fills again.
        """
        self._own_feed().flush()

    def close(self) -> None:
        """Submitted fills are flushed first."""
        try:
            self.flush()
        finally:
            super().close()

    def _own_feed(self) -> _Feed:
        with _making_a_feed:
            if self._feed is None or self._feed[0] is not self:
                self._feed = self, _Feed(self.call)
            return self._feed[1]
