"""An instrument's liquidity program and its providers: what is stored, and a working copy."""

from fractions import Fraction

from msgspec import Struct
from msgspec.structs import replace

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Refused
from posfee_engine.ledger.instruments import Instrument
from posfee_engine.ledger.records import Amount, Price, Record, record_kind
from posfee_engine.ledger.registers import Register, key_of
from posfee_engine.ledger.rounding import Round, scale
from posfee_engine.rules.book.pools import escrow
from posfee_engine.rules.command import Terms
from posfee_engine.rules.schemes.fee_schedules import ZERO
from posfee_engine.rules.schemes.liquidity import formulas
from posfee_engine.rules.schemes.liquidity.formulas import Equity, FeeMethod


@record_kind("stake_below_target")
class StakeBelowTarget(Record, frozen=True, kw_only=True):
    instrument: Instrument
    total_stake: Amount
    target_stake: Amount


@record_kind("liquidity_status")
class LiquidityStatus(Record, frozen=True, kw_only=True):
    instrument: Instrument
    total_stake: Amount
    target_stake: Amount
    fee_factor: Price
    in_auction: bool


@record_kind("commitment_change")
class CommitmentChange(Record, frozen=True, kw_only=True):
    instrument: Instrument
    stake: Amount
    fee_bid: Price
    bond: Amount
    closeout: bool


class Program(Terms, frozen=True):
    fee_method: FeeMethod
    constant_fee: Fraction
    max_fee: Fraction
    stake_to_volume: Fraction
    bond_penalty: Fraction
    price_range: Fraction
    share_fee_fraction: Fraction
    min_time_fraction: Fraction
    competition_factor: Fraction
    hysteresis_epochs: int

    def obligation(self, stake: int) -> int:
        """The notional that a stake must keep on each side of the book."""
        return scale(stake, self.stake_to_volume, Round.UP)


class Provider(Struct, frozen=True):
    """One that has left stays, at a stake of zero, until the epoch's end has paid it."""

    equity: Equity = Equity()
    fee_bid: Fraction = ZERO
    # Format 1 kept a provider's Progress here. It is read where the provider has no other.
    score_sum: Fraction = ZERO
    microseconds_on_book: int = 0
    closeout: bool = False

    @property
    def stake(self) -> int:
        return self.equity.stake


class Progress(Struct, array_like=True, frozen=True):
    """What samples change. It is stored apart, so that a sample writes only what it changed."""

    # Its normalised score in each sample since the last allocation, times that sample's seconds.
    score_sum: Fraction = ZERO
    # How long it has met its obligation in this epoch.
    microseconds_on_book: int = 0


class State(Struct, frozen=True):
    providers: dict[str, Provider] = {}
    target_stake: int = 0
    in_auction: bool = False
    windows_closed: int = 0
    average_traded: Fraction = ZERO
    epochs_closed: int = 0
    # Format 1's place for SAMPLED_MICROSECONDS.
    microseconds_sampled: int = 0


PROGRAMS = Register("liquidity_programs", Program)
STATES = Register("liquidity_states", State)
# By instrument and account.
PROGRESS = Register("liquidity_progress", Progress)
# What this epoch's samples cover.
SAMPLED_MICROSECONDS = Register("liquidity_sampled", int)
# Apart from the state, so that a batch of fills writes one number.
TRADED_VALUES = Register("liquidity_traded_values", int)


def bond_account(instrument: Instrument, account_id: str) -> str:
    return escrow("bond", instrument, account_id)


class Market:
    """A working copy. The state reaches the draft's registers only with `save`."""

    def __init__(self, draft: Draft, instrument: Instrument, program: Program) -> None:
        self.draft, self.instrument, self.asset = draft, instrument, instrument.asset
        self.program = program
        self.state = draft.get(STATES, instrument.id) or State()
        self.providers = dict(self.state.providers)
        self._was_below_target = self.total_stake < self.state.target_stake

    @staticmethod
    def of(draft: Draft, instrument_id: str) -> "Market":
        instrument = draft.instrument(instrument_id, "instrument_id")
        if program := draft.get(PROGRAMS, instrument.id):
            return Market(draft, instrument, program)
        message = f"instrument_id: {instrument.id} has no liquidity program"
        raise Refused("NO_LIQUIDITY_PROGRAM", message, instrument_id=instrument.id)

    @property
    def committed(self) -> dict[str, Provider]:
        """The providers that have a stake, in order of ID."""
        return {who: each for who, each in sorted(self.providers.items()) if each.stake}

    @property
    def total_stake(self) -> int:
        return sum(provider.stake for provider in self.providers.values())

    @property
    def fee_factor(self) -> Fraction:
        bids = [(each.fee_bid, each.stake) for each in self.providers.values() if each.stake]
        method, constant = self.program.fee_method, self.program.constant_fee
        return formulas.fee_factor(method, bids, self.state.target_stake, constant)

    def shares(self) -> list[Fraction]:
        return formulas.normalised([each.equity.virtual_stake for each in self.committed.values()])

    def scores(self) -> list[Fraction]:
        return formulas.normalised([self.progress(who).score_sum for who in self.committed])

    def progress(self, account_id: str) -> Progress:
        provider = self.providers[account_id]
        stored = self.draft.get(PROGRESS, key_of(self.instrument.id, account_id))
        return stored or Progress(provider.score_sum, provider.microseconds_on_book)

    def set_progress(self, account_id: str, progress: Progress) -> None:
        if progress != self.progress(account_id):
            self.draft.put(PROGRESS, key_of(self.instrument.id, account_id), progress)

    @property
    def microseconds_sampled(self) -> int:
        stored = self.draft.get(SAMPLED_MICROSECONDS, self.instrument.id)
        return self.state.microseconds_sampled if stored is None else stored

    def start_epoch(self) -> None:
        """Forget those that have left, and everyone's time on the book."""
        for account_id in self.providers.keys() - self.committed.keys():
            self.draft.put(PROGRESS, key_of(self.instrument.id, account_id), None)
        self.providers = self.committed
        for account_id in self.providers:
            self.set_progress(account_id, Progress(self.progress(account_id).score_sum))
        self.draft.put(SAMPLED_MICROSECONDS, self.instrument.id, 0)
        self.state = replace(self.state, epochs_closed=self.state.epochs_closed + 1)

    def time_on_book(self, account_id: str) -> Fraction:
        """An epoch with no samples holds nothing against anyone."""
        sampled, on_book = self.microseconds_sampled, self.progress(account_id).microseconds_on_book
        return Fraction(on_book, sampled) if sampled else Fraction(1)

    def obligation(self, stake: int) -> int:
        return self.program.obligation(stake)

    def bond_account(self, account_id: str) -> str:
        return bond_account(self.instrument, account_id)

    def holding_account(self, account_id: str) -> str:
        return escrow("holding", self.instrument, account_id)

    def bond(self, account_id: str) -> int:
        return self.draft.balance(self.bond_account(account_id), self.asset)

    def held(self, account_id: str) -> int:
        return self.draft.balance(self.holding_account(account_id), self.asset)

    def move(self, payer_id: str, payee_id: str, amount: int, reason: str) -> None:
        self.draft.transfer(payer_id, payee_id, self.asset, amount, reason, self.instrument)

    def set_commitment(
        self, account_id: str, stake: int, fee_bid: Fraction, *, closeout: bool = False
    ) -> None:
        provider = self.providers.get(account_id, Provider())
        virtual = sum((each.equity.virtual_stake for each in self.providers.values()), ZERO)
        equity = provider.equity.restaked(stake, virtual)
        fee_bid = fee_bid if stake else ZERO
        self.providers[account_id] = replace(
            provider, equity=equity, fee_bid=fee_bid, closeout=closeout
        )
        self.draft.record(
            CommitmentChange(
                account=account_id,
                asset=self.asset,
                instrument=self.instrument,
                stake=stake,
                fee_bid=fee_bid,
                bond=self.bond(account_id),
                closeout=closeout,
            )
        )

    def save(self) -> None:
        draft, instrument, total = self.draft, self.instrument, self.total_stake
        state = replace(self.state, providers=self.providers)
        if state != draft.get(STATES, instrument.id):
            draft.put(STATES, instrument.id, state)
        draft.record(
            LiquidityStatus(
                asset=self.asset,
                instrument=instrument,
                total_stake=total,
                target_stake=state.target_stake,
                fee_factor=self.fee_factor,
                in_auction=state.in_auction,
            )
        )
        if total < state.target_stake and not self._was_below_target:
            draft.record(
                StakeBelowTarget(
                    asset=self.asset,
                    instrument=instrument,
                    total_stake=total,
                    target_stake=state.target_stake,
                )
            )


def liquidity_fee_factor(draft: Draft, instrument: Instrument) -> Fraction | None:
    program = draft.get(PROGRAMS, instrument.id)
    return Market(draft, instrument, program).fee_factor if program else None


def add_traded_value(draft: Draft, instrument_id: str, value: int) -> None:
    if draft.get(PROGRAMS, instrument_id):
        draft.put(
            TRADED_VALUES, instrument_id, (draft.get(TRADED_VALUES, instrument_id) or 0) + value
        )
