"""Putting a book into a ledger through the API, as a venue would."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from benchmarks.book import BALANCE_PLACES, MAINTENANCE_MARGIN_RATE, Book
from posfee.v1 import control_pb2 as pb
from posfee.v1.control_pb2_grpc import ControlServiceStub
from posfee.v1.ledger_pb2 import Asset, Instrument, InstrumentKind
from posfee_engine.ledger.decimals import format_decimal, format_units
from posfee_engine.ledger.ints import Array

ASSET = "USDT"

_BATCH_ROWS = 50_000


def load(control: ControlServiceStub, book: Book) -> None:
    control.CreateAsset(pb.CreateAssetRequest(asset=Asset(id=ASSET, decimals=book.decimals)))
    for each in range(book.instruments):
        control.CreateInstrument(pb.CreateInstrumentRequest(instrument=_instrument(book, each)))
    if book.positions:
        send_all(control.AdjustBalances, _deposits(book))
        send_all(control.SetPositions, position_requests(book, np.arange(book.positions), "load"))
    if book.whale:
        _add_whale(control, book)


def send_all(method: Any, requests: Iterable[object]) -> None:
    """In order. Each request is built while the gateway works on the one before."""
    sent = None
    for request in requests:
        if sent:
            sent.result()
        sent = method.future(request)
    if sent:
        sent.result()


def position_rows(book: Book, rows: Array) -> Iterator[tuple[str, str, int, str]]:
    """Account, instrument, size and entry price."""
    columns, instruments = book.columns, range(book.instruments)
    names = [book.instrument_id(each) for each in instruments]
    prices = [(book.entry_price(each, False), book.entry_price(each, True)) for each in instruments]
    wanted = columns.account, columns.instrument, columns.size, columns.above_mark
    for account, instrument, size, above in zip(*(c[rows].tolist() for c in wanted), strict=True):
        yield book.account_id(account), names[instrument], size, prices[instrument][above]


def position_requests(book: Book, rows: Array, name: str) -> Iterator[pb.SetPositionsRequest]:
    for start in range(0, len(rows), _BATCH_ROWS):
        request = pb.SetPositionsRequest(request_id=f"{name}-{start}")
        add = request.positions.add
        for who, instrument, size, price in position_rows(book, rows[start : start + _BATCH_ROWS]):
            add(account_id=who, instrument_id=instrument, size=size, entry_price=price)
        yield request


def _instrument(book: Book, index: int) -> Instrument:
    return Instrument(
        id=book.instrument_id(index),
        kind=InstrumentKind.Value(f"INSTRUMENT_KIND_{book.kind}"),
        settlement_asset_id=ASSET,
        inverse_step_size=book.contract(index).inverse_step_size,
        initial_margin_rate=format_decimal(2 * MAINTENANCE_MARGIN_RATE),
        maintenance_margin_rate=format_decimal(MAINTENANCE_MARGIN_RATE),
        mark_price=format_decimal(book.mark(index)),
    )


def _deposits(book: Book) -> Iterator[pb.AdjustBalancesRequest]:
    balances = book.columns.balance
    funded = np.flatnonzero(balances)
    for start in range(0, len(funded), _BATCH_ROWS):
        request = pb.AdjustBalancesRequest(request_id=f"fund-{start}")
        accounts = funded[start : start + _BATCH_ROWS]
        for account, units in zip(accounts.tolist(), balances[accounts].tolist(), strict=True):
            amount = format_units(units, BALANCE_PLACES)
            request.adjustments.add(
                account_id=book.account_id(account), asset_id=ASSET, amount=amount
            )
        yield request


def _add_whale(control: ControlServiceStub, book: Book) -> None:
    control.CreateAsset(pb.CreateAssetRequest(asset=Asset(id="DAI", decimals=18)))
    deposits = pb.AdjustBalancesRequest(request_id="whale-deposits")
    for asset in (ASSET, "DAI"):
        deposits.adjustments.add(account_id="whale", asset_id=asset, amount=str(10**19))
    control.AdjustBalances(deposits)
    held = pb.PositionSetting(
        account_id="whale",
        instrument_id=book.instrument_id(0),
        size=10**16,
        entry_price=format_decimal(book.mark(0)),
    )
    control.SetPositions(pb.SetPositionsRequest(request_id="whale-position", positions=[held]))
