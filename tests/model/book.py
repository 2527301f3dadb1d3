"""The model's state, and what a position is worth. Money is a whole number of units."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, fields
from fractions import Fraction
from math import ceil

INSURANCE, ROUNDING = "system:insurance", "system:rounding"
HALF = Fraction(1, 2)


class Refused(Exception):
    def __init__(self, code, reason):
        super().__init__(code, reason)
        self.code, self.reason = code, reason


def require(condition, reason, code="FAILED_PRECONDITION"):
    if not condition:
        raise Refused(code, reason)


def valid(condition, reason="INVALID_FIELD"):
    require(condition, reason, "INVALID_ARGUMENT")


def number(text, default=None):
    return Fraction(text) if text else default


def nearest(x):
    """Ties go away from zero."""
    size = (2 * abs(x.numerator) + x.denominator) // (2 * x.denominator)
    return size if x.numerator >= 0 else -size


def fixed(count, places):
    whole, part = divmod(abs(count), 10**places)
    return "-" * (count < 0) + str(whole) + (f".{part:0{places}}" if places else "")


def shown(x, places=18):
    """A price or a ratio as the API writes it."""
    return fixed(nearest(x * 10**places), places).rstrip("0").rstrip(".")


@dataclass(frozen=True)
class Instrument:
    id: str
    asset: str
    decimals: int
    inverse: bool
    # q for one contract: multiplier / inverse_step_size.
    q: Fraction
    per_contract: bool
    rounds_up: bool
    initial_margin_rate: Fraction
    maintenance_margin_rate: Fraction
    min_price: Fraction | None
    max_price: Fraction | None
    max_reference_deviation: Fraction | None

    def q_in_units(self, size):
        return self.q * (size * 10**self.decimals)

    def exact_value(self, size, price):
        q = self.q_in_units(size)
        return -q / price if self.inverse else q * price

    def value(self, size, price):
        return nearest(self.exact_value(size, price))

    def price_of(self, size, value):
        if not value:
            return 0
        ratio = abs(value / self.q_in_units(size))
        return 1 / ratio if self.inverse else ratio

    def check_price(self, price):
        within = (self.min_price or price) <= price <= (self.max_price or price)
        valid(within, "PRICE_OUT_OF_BOUNDS")


@dataclass
class Book:
    """Every table holds values that are never changed in place, so a shallow copy is a snapshot."""

    today: int = 0
    decimals: dict = field(default_factory=dict)  # asset
    instruments: dict = field(default_factory=dict)  # instrument
    marks: dict = field(default_factory=dict)  # instrument
    accounts: set = field(default_factory=lambda: {INSURANCE, ROUNDING})
    balances: dict = field(default_factory=dict)  # account, asset
    positions: dict = field(default_factory=dict)  # account, instrument: size and entry cost
    inflows: Counter = field(default_factory=Counter)  # asset
    outside_costs: Counter = field(default_factory=Counter)  # instrument
    rates: dict = field(default_factory=dict)  # kind of round, instrument
    rounds: dict = field(default_factory=dict)  # round
    reversals: dict = field(default_factory=dict)  # round: its reversal's ID
    round_schedules: dict = field(default_factory=dict)  # schedule
    settled: dict = field(default_factory=dict)  # instrument: final price

    trade_schedules: dict = field(default_factory=dict)  # instrument
    fee_programs: dict = field(default_factory=dict)  # asset
    benefits: dict = field(default_factory=dict)  # account
    volumes: dict = field(default_factory=dict)  # account, asset: a tuple of day, traded and made

    minority_schedules: dict = field(default_factory=dict)  # instrument
    meters: dict = field(default_factory=dict)  # instrument, is long
    accruals: dict = field(default_factory=dict)  # account, instrument
    holds: dict = field(default_factory=dict)  # instrument, order: account and fee

    markets: dict = field(default_factory=dict)  # instrument
    providers: dict = field(default_factory=dict)  # instrument, account
    penalties: dict = field(default_factory=dict)  # instrument, account
    earnings: dict = field(default_factory=dict)  # instrument, account

    def __post_init__(self):
        # What the latest request wrote: records by kind, and the branches of the rules it took.
        self.records, self.paths = defaultdict(list), set()

    def copy(self):
        tables = {each.name: getattr(self, each.name) for each in fields(self)[1:]}
        return Book(self.today, **{name: table.copy() for name, table in tables.items()})

    def reach(self, path, condition=True):
        if condition:
            self.paths.add(path)

    def record(self, kind, account, asset, **values):
        self.records[kind].append({"account_id": account, "asset_id": asset, kind: values})

    def money(self, asset, **amounts):
        return {name: fixed(count, self.decimals[asset]) for name, count in amounts.items()}

    def asset(self, id):
        require(id in self.decimals, "ASSET_NOT_FOUND", "NOT_FOUND")
        return id

    def instrument(self, id):
        require(id in self.instruments, "INSTRUMENT_NOT_FOUND", "NOT_FOUND")
        return self.instruments[id]

    def live(self, id):
        require(id not in self.settled, "INSTRUMENT_SETTLED")
        return self.instrument(id)

    def account(self, id, may_open=False):
        valid(not id.startswith("system:escrow:"), "RESERVED_ACCOUNT")
        if id not in self.accounts:
            require(may_open, "ACCOUNT_NOT_FOUND", "NOT_FOUND")
            valid(not id.startswith("system:"), "RESERVED_ACCOUNT")
            self.accounts.add(id)
        return id

    def units(self, text, asset):
        count = Fraction(text) * 10 ** self.decimals[asset]
        valid(count.denominator == 1)
        return limited(int(count))

    def balance(self, account, asset):
        return self.balances.get((account, asset), 0)

    def credit(self, account, asset, amount):
        if amount:
            self.accounts.add(account)
            self.balances[account, asset] = self.balance(account, asset) + amount

    def move(self, payer, payee, asset, amount):
        self.credit(payer, asset, -amount)
        self.credit(payee, asset, amount)

    def overdrawn_since(self, earlier):
        """How many accounts have lost money and are below zero, but for the fund and rounding."""
        fallen = (key for key, now in self.balances.items() if now < min(0, earlier.balance(*key)))
        return len({account for account, _ in fallen} - {INSURANCE, ROUNDING})

    def position(self, account, instrument):
        return self.positions.get((account, instrument.id), (0, 0))

    def put_position(self, account, instrument, size, cost):
        self.positions[account, instrument.id] = size, cost
        if not size:
            del self.positions[account, instrument.id]

    def held_by(self, account, asset):
        """The instruments that the account holds in the asset, in order of ID."""
        held = (each for id, each in self.instruments.items() if (account, id) in self.positions)
        return sorted((each for each in held if each.asset == asset), key=lambda each: each.id)

    def holders(self, instrument):
        return {who: held[0] for (who, id), held in self.positions.items() if id == instrument.id}

    def worth(self, account, instrument):
        """At the mark, or at cost until there is one."""
        size, cost = self.position(account, instrument)
        mark = self.marks.get(instrument.id)
        return instrument.value(size, mark) if mark else cost

    def exposure(self, account, asset):
        """Unrealized PnL, initial margin and maintenance margin."""
        pnl = initial = maintenance = 0
        for instrument in self.held_by(account, asset):
            worth, (_, cost) = self.worth(account, instrument), self.position(account, instrument)
            base = abs(cost if instrument.inverse else worth)
            pnl += worth - cost
            initial += ceil(base * instrument.initial_margin_rate)
            maintenance += ceil(base * instrument.maintenance_margin_rate)
        return pnl, initial, maintenance

    def free_collateral(self, account, asset):
        pnl, initial, _ = self.exposure(account, asset)
        return self.balance(account, asset) + min(0, pnl) - initial

    def require_free(self, account, asset, amount, reason="INSUFFICIENT_MARGIN"):
        require(amount <= self.free_collateral(account, asset), reason)


def limited(count):
    valid(abs(count) <= 10**38, "AMOUNT_OUT_OF_RANGE")
    return count


def escrow(purpose, instrument, *account):
    escaped = instrument.id.replace("%", "%25").replace(":", "%3A")
    return ":".join(("system:escrow", purpose, escaped, *account))
