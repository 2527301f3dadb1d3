"""Calls and streams of protobuf messages, retried so that no write happens twice."""

import copy
import threading
import uuid
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any, Self

import grpc
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from posfee.v1.records_pb2 import StreamRecordsRequest
from posfee.v1.state_pb2 import GetRoundRequest
from posfee_gateway.client import errors
from posfee_gateway.client.channel import File, open_channel, token_metadata
from posfee_gateway.client.diagnosis import tls_problem
from posfee_gateway.client.retries import Backoff, is_passing, leaves_doubt

DEFAULT_TARGET = "127.0.0.1:50051"
DEFAULT_TIMEOUT = 120.0
MAX_TIMEOUT = 86_400

# A request goes by the first of these that it has. A reversal also names the round that it undoes.
_WRITE_IDS = (
    "request_id",
    "reversal_id",
    "round_id",
    "cycle_id",
    "step_id",
    "window_id",
    "epoch_id",
)


class Connection:
    def __init__(
        self,
        target: str = DEFAULT_TARGET,
        *,
        token: str | None = None,
        tls: bool = False,
        tls_ca: File | None = None,
        tls_cert: File | None = None,
        tls_key: File | None = None,
        timeout: float = DEFAULT_TIMEOUT,
        retry_for: float = 30.0,
    ) -> None:
        """Connects on first use, and is safe to share between threads.

        `tls` trusts the public authorities and `tls_ca` a private one; `tls_cert` and `tls_key`
        add mutual TLS. `timeout` bounds one try, in seconds. After a first failure, tries go on
        for `retry_for` seconds.
        """
        if not 0 < timeout <= MAX_TIMEOUT:
            raise errors.invalid("timeout", f"must be above 0 and at most {MAX_TIMEOUT} seconds")
        if not retry_for >= 0:
            raise errors.invalid("retry_for", "must be 0 or more seconds")
        self.target, self.timeout, self.retry_for = target, timeout, retry_for
        self._metadata = token_metadata(token)
        self._channel = open_channel(target, tls, tls_ca, tls_cert, tls_key)
        self._tls = {"tls": tls, "ca": bool(tls_ca), "cert": bool(tls_cert)}
        self._stubs: dict[type[Message], Any] = {}
        self._closed = threading.Event()

    def with_token(self, token: str | None) -> Self:
        """A client that sends another token over this same connection. Closing one closes both."""
        other = copy.copy(self)
        other._metadata = token_metadata(token)
        return other

    def close(self) -> None:
        self._closed.set()
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(
        self,
        request: Message,
        *,
        retry: bool = True,
        timeout: float | None = None,
        exist_ok: bool = False,
    ) -> Any:
        """Send a request to the method that takes it, and return the response message.

        An empty `request_id` is filled in once, so that every try carries the same one. If this
        same request turns out to have used a round's ID, the earlier round is returned when an
        unanswered try may have run it, or with `exist_ok`. Otherwise it is an error.
        """
        request = _with_request_id(request)
        backoff = Backoff(self.retry_for if retry else 0)
        try:
            return self._call_until_answered(request, timeout or self.timeout, backoff, exist_ok)
        except KeyboardInterrupt as interrupt:
            if write_id := _write_id(request):
                interrupt.add_note(errors.doubt_advice(write_id))
            raise

    def _call_until_answered(
        self, request: Message, timeout: float, backoff: Backoff, exist_ok: bool
    ) -> Any:
        write_id, in_doubt = _write_id(request), False
        while True:
            try:
                return self.start(request, timeout)
            except grpc.RpcError as failure:
                error = errors.error_of(failure, self.target)
            repeat = isinstance(error, errors.AlreadyExists) and error.same_request
            if repeat and (in_doubt or exist_ok):
                return self._resolve(request, error)
            in_doubt |= bool(write_id) and leaves_doubt(error)
            if not (is_passing(error) and backoff.wait()):
                # Whatever became of an earlier try, these two show that it cannot have applied.
                settled = isinstance(error, errors.InvalidArgument | errors.AlreadyExists)
                error.in_doubt, error.write_id = in_doubt and not settled, write_id
                raise self._explained(error)

    def stream(
        self, request: Message, *, resume: Callable[[Any], Message] | None = None
    ) -> Generator[Any, None, None]:
        """Yield a streaming method's response messages.

        It is retried until its first message. After that it can go on only by `resume`, which
        turns the last message received into the request for the rest. Each time that it has
        worked again, it has the whole of `retry_for` for the next break.
        """
        backoff, last = Backoff(self.retry_for), None
        while True:
            rest = resume(last) if resume and last is not None else request
            # A follower of a quiet ledger gets no message to show that it is connected again. So
            # after a break it first reads to the present end, and that call's success shows it.
            catching_up = bool(resume and backoff.failing and getattr(rest, "follow", False))
            replies = self.start(_without_following(rest) if catching_up else rest, None)
            try:
                for last in replies:
                    backoff.reset()
                    yield last
                if not catching_up:
                    return
                backoff.reset()
                continue
            except grpc.RpcError as failure:
                error = errors.error_of(failure, self.target)
            finally:
                replies.cancel()
            if not (is_passing(error) and (resume or last is None) and backoff.wait()):
                raise self._explained(error)

    def start(self, request: Message, timeout: float | None) -> Any:
        """One try, with gRPC's own errors: the response, or a stream that can be cancelled."""
        if self._closed.is_set():
            raise errors.ClientError("the client has been closed", "CLIENT_CLOSED")
        # Checked here because a gateway's refusal may arrive as a reset, which looks like doubt.
        if len(data := request.SerializeToString()) > errors.MAX_REQUEST_BYTES:
            raise errors.too_large(len(data))
        return self._stub(request)(data, timeout=timeout, metadata=self._metadata)

    def _stub(self, request: Message) -> Any:
        if type(request) not in self._stubs:
            method, channel = _method_of(request), self._channel
            kind = channel.unary_stream if method.server_streaming else channel.unary_unary
            self._stubs[type(request)] = kind(
                f"/{method.containing_service.full_name}/{method.name}",
                response_deserializer=GetMessageClass(method.output_type).FromString,
            )
        return self._stubs[type(request)]

    def _explained(self, error: errors.ClientError) -> errors.ClientError:
        if error.reason == errors.UNREACHABLE and (
            problem := tls_problem(self.target, str(error), **self._tls)
        ):
            error.args = (f"cannot reach a gateway at {self.target}: {problem}",)
        return error

    def _resolve(self, request: Message, duplicate: errors.ClientError) -> Any:
        try:
            return self._earlier_response(request, duplicate)
        except errors.ClientError as error:
            # The write is there, so this must not pass for its refusal.
            error.in_doubt, error.write_id = True, _write_id(request)
            raise

    def _earlier_response(self, request: Any, duplicate: errors.ClientError) -> Any:
        """The response to a round, cycle, step, window or epoch that has already run."""
        response: Any = GetMessageClass(_method_of(request).output_type)()
        if hasattr(response, "round"):
            earlier = self.call(GetRoundRequest(round_id=_own_id(request)))
            response.round.CopyFrom(earlier.round)
            return response
        receipt = response.receipt
        receipt.repeated = True
        receipt.first_sequence = int(duplicate.metadata["first_sequence"])
        receipt.last_sequence = int(duplicate.metadata["last_sequence"])
        query = StreamRecordsRequest(after_sequence=receipt.first_sequence - 1)
        with closing(self.stream(query)) as replies:
            for record in (record for reply in replies for record in reply.records):
                receipt.time.CopyFrom(record.time)
                if record.HasField("matching_cycle"):
                    response.cycle.CopyFrom(record.matching_cycle)
                if record.HasField("liquidity_payout"):
                    paid = record.liquidity_payout
                    response.payouts.add(account_id=record.account_id, payout=paid)
                if record.sequence == receipt.last_sequence:
                    break
        return response


def _method_of(request: Message) -> Any:
    kind = request.DESCRIPTOR
    for service in kind.file.services_by_name.values():
        for method in service.methods:
            if method.input_type is kind:
                return method
    raise TypeError(f"{kind.full_name} is not the request of any method")


def _with_request_id(request: Any) -> Any:
    if getattr(request, "request_id", None) != "":
        return request
    named = type(request)(request_id=uuid.uuid4().hex)
    named.MergeFrom(request)
    return named


def _without_following(request: Any) -> Any:
    bounded = copy.deepcopy(request)
    bounded.follow = False
    return bounded


def _write_id(request: Message) -> str:
    """The ID that a write goes by, or "" for a read or a preview."""
    if getattr(request, "validate_only", True):
        return ""
    return _own_id(request)


def _own_id(request: Message) -> str:
    return next((getattr(request, name) for name in _WRITE_IDS if hasattr(request, name)), "")
