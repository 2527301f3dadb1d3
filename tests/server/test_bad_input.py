"""Each field of each request, given each kind of bad value."""

from random import Random

import grpc
import pytest

from tests.faults.soak.workload import WEIGHTS, Workload, opening
from tests.model.twins import Twins
from tests.support.rig import code_of
from tests.support.venue import METHODS, Refusal, new_id

BAD_NUMBERS = ("NaN", "inf", "1e999999", "1e-999999", "0x10", "1,5", " 1", "\u0661", "9" * 5_000)
TOO_FINE = "0." + "1" * 37
BAD_IDS = ("x" * 100_000, "a\x00", "a\nb", "\x1b[2J", " a")


def leaves(descriptor, fields, path=()):
    """The path and the descriptor of each scalar, set or not, in each message that is set."""
    for field in descriptor.fields:
        value, here = fields.get(field.name), (*path, field.name)
        if not field.message_type:
            yield here, field
        elif value and field.message_type.full_name.startswith("posfee"):
            first = (value[0], (*here, 0)) if field.is_repeated else (value, here)
            yield from leaves(field.message_type, *first)


def bad_values(field):
    if field.enum_type:
        return (99,)
    if field.name == "memo":
        return BAD_IDS[:-1]
    if field.name == "max_liquidated_accounts":
        return (-1,)
    if field.type == field.TYPE_STRING:
        return BAD_IDS if field.name.endswith("id") else (*BAD_NUMBERS, TOO_FINE)
    return {field.TYPE_INT64: (2**63 - 1, -(2**63)), field.TYPE_INT32: (-1, 2**31 - 1)}.get(
        field.type, ()
    )


def with_value(fields, path, value):
    step, *rest = path
    changed = fields.copy()
    changed[step] = with_value(fields[step], rest, value) if rest else value
    return changed


def spelled(path):
    return "".join(f"[{step}]" if step == 0 else f".{step}" for step in path)[1:]


def is_read(method, path, fields):
    """Output-only fields are ignored, and so is what an update does not name."""
    if path == ("schedule", "missed_slots"):
        return False
    if path[0] != "instrument":
        return True
    if method == "UpdateInstrument":
        masked = fields.get("update_mask", {}).get("paths") or fields["instrument"]
        return path[1] == "id" or path[1] in masked
    return not path[1].startswith(("cumulative", "open_", "long_", "short_", "settlement_price"))


@pytest.fixture(scope="module")
def twins(redis_url):
    twins = Twins(redis_url)
    for method, fields in opening():
        twins.send(*Workload(twins.model.book, Random(1), new_id()).write(method, fields))
    yield twins
    twins.close()


WRITES = sorted({*WEIGHTS, "CreateAsset", "CreateInstrument"})


@pytest.mark.parametrize("method", WRITES)
def test_a_bad_value_in_any_field_of_a_write_is_named_and_changes_nothing(twins, method):
    venue, tried = twins.venue, set()
    before = venue.world()
    for seed in range(12):
        workload = Workload(twins.model.book, Random(seed), new_id(), mistakes=False)
        _, fields = workload.write(
            method, {"asset": {"id": "A"}} if method == "CreateAsset" else None
        )
        for path, field in leaves(METHODS[method].input_type, fields):
            if path in tried or not is_read(method, path, fields):
                continue
            tried.add(path)
            for value in bad_values(field):
                with pytest.raises(grpc.RpcError) as raised:
                    getattr(venue, method)(**with_value(fields, path, value))
                refusal = Refusal().read(raised.value)
                found = refusal.code, refusal.metadata.get("field")
                assert found == ("INVALID_ARGUMENT", spelled(path)), (value, refusal)
                assert refusal.message.startswith(spelled(path))
                assert refusal.message.isprintable()
    assert len(tried) > 2
    assert venue.world() == before


@pytest.mark.parametrize("method", sorted(METHODS.keys() - set(WRITES)))
def test_a_bad_id_in_any_other_request_is_named(twins, method):
    descriptor = METHODS[method].input_type
    ids = [field.name for field in descriptor.fields if field.name.endswith("_id")]
    for name in ids:
        with pytest.raises(grpc.RpcError) as raised:
            list(getattr(twins.venue, method)(**dict.fromkeys(ids, "a") | {name: BAD_IDS[0]}))
        assert Refusal().read(raised.value).metadata["field"] == name
    # An empty request is answered or refused, and never a fault of the gateway's.
    assert code_of(getattr(twins.venue, method)) in ("OK", "INVALID_ARGUMENT")


@pytest.mark.parametrize("method", WRITES)
def test_an_empty_write_is_refused(twins, method):
    with twins.venue.refusing("INVALID_ARGUMENT"):
        getattr(twins.venue, method)()


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda venue: venue.deposit("a", "0.001"), "adjustments[0].amount"),
        (lambda venue: venue.deposit("", "1"), "adjustments[0].account_id"),
        (lambda venue: venue.deposit("system:mine", "1"), "adjustments[0].account_id"),
        (lambda venue: venue.deposit("a", "1e37"), "adjustments[0].amount"),
        (lambda venue: venue.deposit("a", "1", request_id=""), "request_id"),
        (lambda venue: venue.mark("-1"), "prices[0].price"),
        (lambda venue: venue.mark("0"), "prices[0].price"),
        (lambda venue: venue.hold("a", 1, "-100"), "positions[0].entry_price"),
        (lambda venue: venue.trade("a", "b", 1, "100"), "trades[0].size"),
        (lambda venue: venue.trade("a", "a", 1, "100"), "trades[0].seller_account_id"),
        (lambda venue: venue.AdjustBalances(adjustments=[{}] * 100_001), "adjustments"),
        (lambda venue: venue.ListRounds(page_token="x"), "page_token"),
        (lambda venue: venue.records(after_sequence=-1), "after_sequence"),
    ],
)
def test_a_value_that_is_out_of_range_is_named(usd, call, field):
    usd.instrument()
    usd.hold("a", 10**18)
    usd.deposit("b", "0")
    with usd.refusing("INVALID_ARGUMENT") as refusal:
        call(usd)
    assert refusal.metadata["field"] == field
