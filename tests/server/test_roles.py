"""Who may call what, over real TLS."""

import grpc
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from posfee.v1.access_pb2 import ROLE_ADMIN, ROLE_FEEDER
from posfee_gateway.server import gateway as server
from posfee_gateway.server.access.tokens import Role, create_token, revoke_token
from tests.support.rig import code_of, eventually, refusal_of
from tests.support.venue import METHODS, rate

# Written apart from the protos, so that a new or changed role has to be meant twice.
OPEN = "Check List Watch"
READER = """
    ServerReflectionInfo GetStateOfWorld StreamStateOfWorld GetAccount GetRound ListRounds
    StreamRecords StreamRecordBatches GetTrade GetTradeFeeSchedule GetFeeProgram GetAccountBenefits
    GetMinoritySchedule QuoteOrder GetPositionRebate GetLiquidity
    GetConsumer ListConsumers AcknowledgeRecords GetStorageStatus GetCaller
    ListAccounts StreamStateBatches GetRevenue GetStatement ListRoundSchedules
    CheckAdjustments CheckTrades FindAccounts FindRequests StreamOverwrites
"""
FEEDER = """
    SetMarkPrices AdjustBalances SetPositions RecordTrades PlaceOrder CancelOrder RunMatchingCycle
    CommitLiquidity ReportMarketState RecordBookSample FundRewardPool TransferBalances
"""
# What a method itself may say to an empty request.
ANSWERS = ("INVALID_ARGUMENT", "NOT_FOUND", "FAILED_PRECONDITION")


def reflected_methods(channel):
    database = ProtoReflectionDescriptorDatabase(channel)
    pool = DescriptorPool(database)
    services = map(pool.FindServiceByName, database.get_services())
    return [method for service in services for method in service.methods]


def outcome(channel, method):
    """Whether an empty request reaches the method, or else the status that stops it."""
    stub = channel.stream_stream(f"/{method.containing_service.full_name}/{method.name}")
    call = stub(iter([b""]), timeout=60)
    try:
        next(call, None)
    except grpc.RpcError as error:
        return "let in" if error.code().name in ANSWERS else error.code().name
    finally:
        call.cancel()
    return "let in"


def test_every_reflected_method_lets_in_its_roles_and_nobody_else(secured):
    methods = reflected_methods(secured.client("reader").channel)
    names = {method.name for method in methods}
    assert names >= {*METHODS, *OPEN.split(), "ServerReflectionInfo"}

    for token, allowed, refusal in (
        (None, OPEN, "UNAUTHENTICATED"),
        ("posfee_" + "x" * 43, OPEN, "UNAUTHENTICATED"),
        ("reader", f"{OPEN} {READER}", "PERMISSION_DENIED"),
        ("feeder", f"{OPEN} {READER} {FEEDER}", "PERMISSION_DENIED"),
        ("admin", " ".join(names), None),
    ):
        channel = secured.client(token).channel
        found = {method.name: outcome(channel, method) for method in methods}
        assert found == {name: "let in" if name in allowed.split() else refusal for name in names}


def test_a_denied_write_changes_nothing_and_names_the_role_that_it_needs(secured):
    admin = secured.client("admin")

    with admin.refusing("PERMISSION_DENIED", "ROLE_TOO_LOW") as refusal:
        secured.client("feeder").asset("USD")

    assert refusal.metadata == {"required_role": "admin", "role": "feeder"}


@pytest.mark.parametrize("tokens", [True, False])
def test_a_method_with_no_role_is_denied_to_everyone(files, store, monkeypatch, tokens):
    add_services, calls = server.add_services, []

    def add_one_more(grpc_server, *arguments):
        methods = {"Drain": grpc.unary_unary_rpc_method_handler(lambda *_: calls.append(1))}
        grpc_server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("New", methods)])
        return add_services(grpc_server, *arguments)

    monkeypatch.setattr(server, "add_services", add_one_more)
    files.start(**store, access_file=files.access_file if tokens else None)

    refusal = refusal_of(files.client("admin").channel.unary_unary("/New/Drain"), b"")

    assert (refusal.code, refusal.reason, calls) == ("PERMISSION_DENIED", "METHOD_CLOSED", [])


@pytest.mark.parametrize(
    "headers",
    [["{admin}"], ["Basic {admin}"], ["Bearer"], ["Bearer {admin}x"], ["Bearer {admin}"] * 2],
)
def test_only_one_well_formed_bearer_header_is_accepted(secured, headers):
    call = secured.client().channel.unary_unary("/posfee.v1.StateService/GetStateOfWorld")
    metadata = [("authorization", header.format(**secured.tokens)) for header in headers]

    refusal = refusal_of(call, b"", metadata=metadata)

    assert refusal.reason == "TOKEN_INVALID"
    assert secured.tokens["admin"] not in repr(refusal)


def test_each_round_and_entry_records_who_asked(secured):
    admin, feeder, reader = map(secured.client, ("admin", "feeder", "reader"))
    admin.asset("USD")
    admin.instrument()
    feeder.deposit("alice", "100")
    feeder.hold("alice", 1)

    round = admin.round(rate("0.01", "100"))

    assert round.actor == reader.GetRound(round_id=round.round_id).round.actor == "the-admin"
    actors = {reply.entry.entry_hash: reply.entry.actor for reply in reader.StreamRecords()}
    assert list(actors.values()) == [*["the-admin"] * 2, *["the-feeder"] * 2, "the-admin"]


def test_tokens_come_and_go_without_a_restart(secured):
    newcomer = secured.client(create_token(secured.access_file, "newcomer", Role.READER))
    eventually(lambda: code_of(newcomer.GetStateOfWorld) == "OK")

    revoke_token(secured.access_file, "newcomer")

    eventually(lambda: code_of(newcomer.GetStateOfWorld) == "UNAUTHENTICATED")


def test_a_stream_sends_nothing_once_its_token_is_revoked(secured):
    admin, reader = secured.client("admin"), secured.client("reader")
    admin.asset("USD")
    stream = reader.StreamRecords(follow=True)
    next(stream)

    revoke_token(secured.access_file, "the-reader")
    eventually(lambda: code_of(reader.GetStateOfWorld) == "UNAUTHENTICATED")
    admin.asset("EUR")

    assert refusal_of(next, stream).reason == "TOKEN_INVALID"


def test_a_caller_can_ask_who_it_is(secured, venue, ledger_name):
    feeder, anyone = secured.client("feeder").GetCaller(), venue.GetCaller()

    assert (feeder.name, feeder.role, feeder.token_checked) == ("the-feeder", ROLE_FEEDER, True)
    assert (anyone.name, anyone.role, anyone.token_checked) == ("", ROLE_ADMIN, False)
    assert feeder.ledger_name == ledger_name
