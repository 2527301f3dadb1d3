"""Small rows in vast numbers are refused before they are parsed."""

import pytest
from google.protobuf.descriptor_pb2 import SourceCodeInfo
from google.protobuf.message import DecodeError
from google.protobuf.struct_pb2 import ListValue

from posfee.v1.control_pb2 import RecordTradesRequest
from posfee_engine.ledger.errors import Invalid
from posfee_gateway.api import METHODS
from posfee_gateway.server import request_size
from posfee_gateway.server.request_size import check_size
from tests.support.processes import GatewayProcess
from tests.support.rig import code_of, refusal_of

MIB = 1 << 20
TRADES = RecordTradesRequest.DESCRIPTOR


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def delimited(number, data=b""):
    return varint(number << 3 | 2) + varint(len(data)) + data


def filled(part, size=16 * MIB):
    return part * (size // len(part))


def lists_in(message, outer=()):
    """The fields that lead to each repeated field, at any depth."""
    for field in message.fields:
        if field.is_repeated:
            yield (*outer, field)
        if field.message_type:
            yield from lists_in(field.message_type, (*outer, field))


def test_every_list_of_every_request_is_refused_by_its_name(venue, monkeypatch):
    monkeypatch.setattr(request_size, "MAX_BATCH_ROWS", 1_000)
    found = [(method, path) for method in METHODS.values() for path in lists_in(method.input_type)]
    assert any(len(path) > 1 for _, path in found)
    for method, (*outer, field) in found:
        is_text = field.message_type or field.type == field.TYPE_STRING
        data = (
            filled(delimited(field.number), MIB) if is_text else delimited(field.number, bytes(MIB))
        )
        for each in reversed(outer):
            data = delimited(each.number, data)
        call = venue.channel.unary_stream(f"/{method.containing_service.full_name}/{method.name}")

        refusal = refusal_of(call, data)

        names = [each.name + "[0]" * each.is_repeated for each in outer]
        assert refusal.metadata == {"field": ".".join([*names, field.name]), "limit": "1000"}


def test_16_mib_of_empty_things_are_refused_within_150_mib(tmp_path, store):
    trades, parties = delimited(2), delimited(9)
    floods = [
        *[filled(trades)] * 8,  # A refused request must not linger, or these would add up.
        filled(b"\x92\x00\x00"),  # The same rows, under a tag that is longer than it need be.
        delimited(2, filled(parties)),
        filled(delimited(2, parties * 100)),
        filled(b"\x78\x01\x0a\x00"),  # An unknown field between known ones.
    ]
    with GatewayProcess(tmp_path, **store) as gateway:
        call = gateway.venue.channel.unary_unary("/posfee.v1.ControlService/RecordTrades")
        health = gateway.venue.channel.unary_unary("/grpc.health.v1.Health/Check")
        before = gateway.peak_memory()

        for flood in floods:
            refusal = refusal_of(call, flood)
            assert (refusal.reason, refusal.message[-8:]) == ("INVALID_FIELD", "split it")
        assert code_of(health, floods[-1]) != "OK"

        assert gateway.peak_memory() - before < 150 * MIB


def test_the_largest_sound_requests_pass():
    trade = {"trade_id": "t" * 36, "buyer_account_id": "b", "seller_account_id": "s", "size": 10**9}
    row = RecordTradesRequest(trades=[trade | {"instrument_id": "BTC", "price": "1.5"}])
    check_size(TRADES, row.SerializeToString() * 100_000)
    # Near enough to the limit that every row is counted.
    check_size(TRADES, delimited(2, delimited(9, b"\x0a\x01a") * 999) * 500)
    with pytest.raises(Invalid, match=r"trades: .* 500,000 rows"):
        check_size(TRADES, delimited(2, delimited(9, b"\x0a\x01a") * 999) * 500 + delimited(2))


def test_packed_numbers_are_counted():
    check_size(SourceCodeInfo.DESCRIPTOR, delimited(1, delimited(1, varint(2**63) * 100_000)))
    with pytest.raises(Invalid, match=r"location\[0\].path: has more than 100,000"):
        check_size(SourceCodeInfo.DESCRIPTOR, delimited(1, delimited(1, bytes(MIB))))


@pytest.mark.parametrize("tail", [b"\x12\x05", b"\x12", b"\x08" + b"\xff" * 11])
def test_bytes_that_are_no_message_never_reach_the_parser(tail):
    with pytest.raises(DecodeError):
        check_size(TRADES, delimited(1, bytes(MIB)) + tail)


def test_nesting_has_a_limit():
    data = delimited(3, bytes(MIB))
    for _ in range(600):
        data = delimited(6, delimited(1, data))
    with pytest.raises(DecodeError):
        check_size(ListValue.DESCRIPTOR, delimited(1, data))
