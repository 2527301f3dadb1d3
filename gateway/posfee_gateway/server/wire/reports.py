"""Revenue and statement lines as protobuf messages."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime

from posfee.v1 import reports_pb2 as pb
from posfee_engine.ledger.instruments import Asset
from posfee_engine.ledger.records import Field
from posfee_engine.records.blocks import Block
from posfee_engine.reports.earnings import Earned, Source
from posfee_engine.reports.statement import Lines
from posfee_gateway.explanations import Flat, RoundTerms, explained
from posfee_gateway.server.wire.columns import Values

_INTEGERS = ("sequence", "size", "cost_contracts")


def revenue_message(asset: Asset, source: Source, earned: Earned, day: int = 0) -> pb.Revenue:
    message = pb.Revenue(
        asset_id=asset.id,
        instrument_id=source.instrument_id,
        scheme=pb.Scheme.Value(f"SCHEME_{source.scheme or 'UNSPECIFIED'}"),
        account_id=source.account_id,
        fees=asset.format(earned.fees),
        rebates=asset.format(earned.rebates),
        insurance_paid=asset.format(earned.insurance_paid),
        reversals=asset.format(earned.reversals),
        net=asset.format(earned.net),
    )
    if day:
        message.start_time.FromDatetime(datetime.fromordinal(day).replace(tzinfo=UTC))
    return message


def statement_lines(
    lines: Lines, terms_of: Callable[[str], RoundTerms]
) -> Iterator[pb.StatementLine]:
    block = lines.block
    for record, balance in zip(_flattened(block), lines.balances, strict=True):
        asset = block.ledger.assets[record["asset_id"]]
        message = pb.StatementLine(balance=asset.format(balance))
        message.time.FromDatetime(block.origin.time)
        for name, text in explained(record, terms_of).items():
            setattr(message, name, int(text) if name in _INTEGERS else text)
        yield message


def _flattened(block: Block) -> Iterator[Flat]:
    origin, values = block.origin, Values(block.completed(), block.ledger)
    shared = {
        "kind": block.kind.name,
        "round_id": origin.round_id,
        "actor": origin.actor,
        "write_id": origin.claim.id if origin.claim else "",
    }
    columns = {
        "sequence": block.sequences.tolist(),
        "asset_id": values.of("asset", Field.ASSET),
        "balance_change": values.of("balance_change", Field.AMOUNT),
    }
    for name, kind in block.kind.fields.items():
        columns[name] = values.of(name, kind)
        if isinstance(kind, tuple):
            columns[name] = [kind[place] if place else "" for place in columns[name]]
    for row in range(len(block)):
        own = {name: each[row if len(each) > 1 else 0] for name, each in columns.items()}
        yield shared | {name: str(value) for name, value in own.items()}
