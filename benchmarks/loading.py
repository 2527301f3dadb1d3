"""Putting a book into a ledger in bulk. Through the API, ten million rows would take minutes."""

from fractions import Fraction

import numpy as np

from benchmarks.book import MAINTENANCE_MARGIN_RATE, Book
from posfee_engine.engine import Engine
from posfee_engine.ledger.accounts import FOUNDING_ACCOUNTS
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import RiskLimits
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.tables import Table
from posfee_engine.rules.book.balances import AdjustBalances, Adjustment
from posfee_engine.rules.book.markets import CreateAsset, CreateInstrument
from posfee_engine.rules.book.positions import PositionSetting, SetPositions
from posfee_engine.rules.command import Command

ASSET = "USDT"
RISK = RiskLimits(2 * MAINTENANCE_MARGIN_RATE, MAINTENANCE_MARGIN_RATE)


def load(engine: Engine, book: Book) -> None:
    engine.execute(CreateAsset(ASSET, book.decimals))
    for each in range(book.instruments):
        terms = book.contract(each), RISK, book.mark(each)
        engine.execute(CreateInstrument(book.instrument_id(each), ASSET, *terms))
    engine.execute(_Overwrite(book))
    if book.whale:
        engine.execute(CreateAsset("DAI", 18))
        deposits = [Adjustment("whale", asset, Fraction(10**19)) for asset in (ASSET, "DAI")]
        engine.execute(AdjustBalances(deposits))
        held = PositionSetting("whale", book.instrument_id(0), 10**16, book.mark(0))
        engine.execute(SetPositions([held]))


def restore_broke_accounts(engine: Engine, book: Book) -> None:
    """Undo a round's draws and liquidations, so that the next round meets them all again."""
    engine.execute(_Overwrite(book, only_broke=True))


class _Overwrite(Command, frozen=True):
    name = "load_benchmark_book"

    book: Book
    only_broke: bool = False

    def decide(self, draft: Draft) -> None:
        book, ledger = self.book, draft.ledger
        columns, asset = book.columns, ledger.assets[ASSET]
        chosen = columns.broke if self.only_broke else np.ones(book.accounts, np.bool_)
        accounts, rows = np.flatnonzero(chosen), np.flatnonzero(chosen[columns.account])
        for account in accounts.tolist():
            draft.account_index(book.account_id(account))

        indexes = accounts + len(FOUNDING_ACCOUNTS)
        deposits = columns.balance[accounts] - ledger.balances[asset.index].take(indexes)
        draft.post_many(asset, indexes, deposits)
        holders, instruments = (
            columns.account[rows] + len(FOUNDING_ACCOUNTS),
            columns.instrument[rows],
        )
        cost = columns.cost[rows]
        size = Ints.of(columns.size[rows])
        draft.set_positions(
            Table(account=Ints.of(holders), instrument=Ints.of(instruments), size=size, cost=cost)
        )
        added = cost.sum() - ledger.positions.costs_of(holders, instruments).sum()
        draft.add_inflow(asset, deposits.sum() - added)
        draft.note_setting("benchmark_book", book, asset=asset)
