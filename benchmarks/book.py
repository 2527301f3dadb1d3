"""A seeded book: skewed sizes, several positions an account, and rows in no helpful order."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.ledger.instruments import Contract, Kind
from posfee_engine.ledger.ints import Array, Mask

POSITIONS_PER_ACCOUNT = 4
BALANCE_PLACES = 6
MAINTENANCE_MARGIN_RATE = Fraction(5, 1000)
# Eight places each, as exchanges publish their rates and marks.
RATES = ("0.0001", "0.00004747", "0.00007312", "0.00017674", "0.00003189", "0.00009521")
_MARKS = ("91250.46365245", "3120.87104412", "187.30551209", "2.41873305", "0.18326941")


@dataclass(frozen=True)
class Book:
    # With none, the ledger gets only its asset and instruments.
    positions: int
    instruments: int = 8
    kind: Kind = Kind.LINEAR
    decimals: int = 6
    # The shares of positions whose accounts have no balance, and a profit or else a loss.
    drawing: float = 0
    failing: float = 0
    # Adds an account and an 18-decimal asset whose balances are past 2^63.
    whale: bool = False

    @property
    def accounts(self) -> int:
        return self.positions // POSITIONS_PER_ACCOUNT

    def account_id(self, account: int) -> str:
        return f"acct-{account:08d}"

    def instrument_id(self, instrument: int) -> str:
        return f"PERP-{instrument:03d}"

    def mark(self, instrument: int) -> Fraction:
        marks = _MARKS[:1] if self.kind is Kind.INVERSE else _MARKS
        return Fraction(marks[instrument % len(marks)]) + Fraction(instrument, 10**8)

    def entry_price(self, instrument: int, above_mark: bool) -> str:
        """About 2% from the mark."""
        return format_decimal(round(self.mark(instrument) * (48 if above_mark else 46) / 47, 8))

    def rate(self, round_number: int, instrument: int) -> str:
        return RATES[(round_number + instrument) % len(RATES)]

    def contract(self, instrument: int) -> Contract:
        """One contract is worth about a dollar."""
        if self.kind is Kind.INVERSE:
            return Contract(self.kind)
        return Contract(
            self.kind, inverse_step_size=10 ** (len(str(int(self.mark(instrument)))) - 1)
        )

    def contract_value(self, instrument: int) -> Fraction:
        mark, step = self.mark(instrument), self.contract(instrument).inverse_step_size
        units = Fraction(10**self.decimals, step)
        return -units / mark if self.kind is Kind.INVERSE else units * mark

    @cached_property
    def columns(self) -> "Columns":
        random = np.random.default_rng(20260105)
        account, instrument = self._holders(random)
        size = np.ceil(random.lognormal(6, 2, self.positions)).astype(np.int64)
        for each in range(self.instruments):
            rows = np.flatnonzero(instrument == each)
            # Longs and shorts net to zero, as funding needs.
            half = len(rows) // 2
            size[rows[half : 2 * half]] = -size[rows[:half]]
            if len(rows) % 2 and half:
                size[rows[half]] -= size[rows[-1]]

        lot = random.random(self.accounts)
        failing, broke = lot < self.failing, lot < self.failing + self.drawing
        losing = np.where(broke[account], failing[account], random.random(self.positions) < 0.5)
        # A float will do for choosing how much to deposit.
        worth = np.array(
            [abs(float(self.contract_value(each))) for each in range(self.instruments)]
        )
        held = np.abs(size) * worth[instrument] * 10.0 ** (BALANCE_PLACES - self.decimals)
        notional = np.bincount(account, held, self.accounts)
        balance = np.ceil(notional / 5).astype(np.int64) + 100 * 10**BALANCE_PLACES
        return Columns(account, instrument, size, losing == (size > 0), balance * ~broke)

    def _holders(self, random: np.random.Generator) -> tuple[Array, Array]:
        """Distinct pairs. Some accounts hold many instruments, and some instruments are popular."""
        pairs = np.zeros(0, np.int64)
        activity = np.cumsum(random.lognormal(0, 0.7, self.accounts))
        popularity = np.cumsum(1 / np.sqrt(np.arange(1, self.instruments + 1)))
        while len(pairs) < self.positions:
            account, instrument = (
                np.searchsorted(weights, np.sort(random.random(self.positions)) * weights[-1])
                for weights in (activity, popularity)
            )
            drawn = account * self.instruments + random.permutation(instrument)
            pairs = np.sort(np.concatenate([pairs, drawn]))
            pairs = pairs[np.append(True, pairs[1:] != pairs[:-1])]
        account, instrument = np.divmod(
            random.permutation(pairs)[: self.positions], self.instruments
        )
        return account, instrument


@dataclass(frozen=True)
class Columns:
    # By position.
    account: Array
    instrument: Array
    size: Array
    # Whether it was entered above the mark, where a long is losing.
    above_mark: Mask
    # By account, in millionths.
    balance: Array
