"""What a gateway does at its limits, and with connections that stay quiet."""

import socket
import struct

import pytest

from posfee.v1.control_pb2 import AdjustBalancesRequest
from posfee_engine.ledger.limits import MAX_REQUEST_BYTES
from tests.support.rig import code_of, eventually, health_of, refusal_of, unfinished_call
from tests.support.venue import METHODS, open_venue

ONE_EACH = {"max_reads": 1, "max_writes": 1, "max_streams": 1, "max_state_streams": 1}
LANES = {
    "GetStateOfWorld": "reads",
    "AdjustBalances": "feeder_writes",
    "CreateAsset": "admin_writes",
    "StreamRecords": "streams",
    "StreamStateOfWorld": "state_streams",
}
SETTINGS_FRAME, PING_FRAME, GOAWAY_FRAME, ACK = 4, 6, 7, 1


@pytest.mark.parametrize("method", LANES)
def test_a_full_lane_refuses_at_once_and_holds_up_no_other(store, method):
    def exhausted():
        return [name for name in LANES if code_of(getattr(venue, name)) == "RESOURCE_EXHAUSTED"]

    with open_venue(**store, **ONE_EACH) as venue:
        call, _ = unfinished_call(venue.channel, METHODS[method])
        eventually(lambda: not venue.gateway.lanes.idle)

        assert exhausted() == [method]
        refusal = refusal_of(getattr(venue, method))
        assert refusal.reason == "TOO_MANY_CALLS"
        assert refusal.metadata == {"lane": LANES[method], "limit": "1"}
        assert health_of(venue.channel) == "SERVING"

        call.cancel()
        eventually(lambda: not exhausted())


def test_a_follower_that_leaves_gives_up_its_place(store):
    with open_venue(**store, **ONE_EACH) as venue:
        venue.asset("USD")
        follower = venue.StreamRecords(follow=True)
        next(follower)
        assert code_of(venue.StreamRecords) == "RESOURCE_EXHAUSTED"

        follower.cancel()

        eventually(lambda: code_of(venue.StreamRecords) == "OK")


def test_a_call_without_a_token_is_refused_before_its_request_is_read(secured):
    call, _ = unfinished_call(secured.client().channel, METHODS["AdjustBalances"])

    assert call.code().name == "UNAUTHENTICATED"


def test_a_request_may_pass_grpcs_own_4_mib_but_not_64(usd):
    def of_size(size):
        return AdjustBalancesRequest(request_id="x" * size).SerializeToString()

    call = usd.channel.unary_unary("/posfee.v1.ControlService/AdjustBalances")

    assert refusal_of(call, of_size(5 << 20)).reason == "INVALID_FIELD"
    assert code_of(call, of_size(MAX_REQUEST_BYTES)) == "RESOURCE_EXHAUSTED"
    assert code_of(usd.GetStateOfWorld) == "OK"


def test_bytes_that_are_not_the_methods_message_are_an_invalid_argument(venue):
    call = venue.channel.unary_unary("/posfee.v1.StateService/GetAccount")

    refusal = refusal_of(call, b"\x0a\x02\xff\xff")

    assert (refusal.code, refusal.metadata["field"]) == ("INVALID_ARGUMENT", "request")


def test_a_quiet_connection_is_pinged_and_may_ping_back(store):
    def send(kind, flags=0, payload=b""):
        peer.sendall(struct.pack(">IBI", len(payload) << 8 | kind, flags, 0) + payload)

    with open_venue(**store, keepalive=1) as venue:
        host, port = venue.gateway.target.split(":")
        # Sooner than the default keepalive, so that only the setting can satisfy it.
        with socket.create_connection((host, port), 25) as peer, peer.makefile("rb") as incoming:
            peer.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
            send(SETTINGS_FRAME)
            answered = 0
            # A default server would hang up on the fourth.
            while answered < 5:
                head, flags, _ = struct.unpack(">IBI", incoming.read(9))
                kind, payload = head & 0xFF, incoming.read(head >> 8)
                assert kind != GOAWAY_FRAME, payload
                if kind == SETTINGS_FRAME and not flags & ACK:
                    send(SETTINGS_FRAME, ACK)
                elif kind == PING_FRAME and not flags & ACK:
                    send(PING_FRAME, ACK, payload)
                    send(PING_FRAME, 0, b"a client")
                elif kind == PING_FRAME:
                    answered += 1
