"""A round's charges and ID, from what was typed."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

from typer import BadParameter

from posfee_gateway.cli.numbers import parse_duration, parse_number, parse_rate, parse_whole
from posfee_gateway.client import cost_per, rate_at, rate_at_mark
from posfee_gateway.client.models import Charge
from posfee_gateway.files.imports.reading import Dialect

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Terms:
    """What the options say, for each instrument that has no terms of its own."""

    rate: Decimal | None
    price: Decimal | None
    at_mark: bool
    cost: Decimal | None
    contracts: int | None

    def __post_init__(self) -> None:
        if self.rate is not None and self.cost is not None:
            raise BadParameter("give --rate or --cost, not both")
        if self.price is not None and self.at_mark:
            raise BadParameter("give --price or --at-mark, not both")
        if self.contracts is not None and self.cost is None:
            raise BadParameter("--contracts goes with --cost")

    def charges(self, arguments: list[str]) -> list[Charge]:
        """Each argument is ID, ID=RATE, ID=RATE@PRICE or ID=COST/CONTRACTS."""
        self.require_all_used(arguments)
        return [self.charge(*split_terms(text)) for text in arguments]

    def require_all_used(self, arguments: list[str]) -> None:
        """An option that nothing uses is a mistake, and the round would charge something else."""
        if self.price is not None and len(arguments) > 1:
            raise BadParameter("--price fits one instrument; use --at-mark or ID=RATE@PRICE")
        split = [split_terms(text) for text in arguments]
        if all(own for _, own in split) and (self.rate, self.cost) != (None, None):
            raise BadParameter("every instrument has its own terms, so drop --rate or --cost")
        if self.price is not None and (self.cost is not None or set(split[0][1]) & set("@/")):
            raise BadParameter("--price would not be used")

    def for_each(self, instrument_ids: Iterable[str]) -> list[Charge]:
        """The options' terms for IDs that come from the ledger, and so may hold an equals sign."""
        return self.charges([f"{each}=" for each in instrument_ids])

    def read(self, file: Path, dialect: Dialect) -> dict[int, Charge]:
        """A file's charges, by row."""
        # Imported here so that other commands start without loading the engine's rules.
        from posfee_gateway.files.imports.charges import read_charges

        if (self.rate, self.price, self.cost) != (None, None, None):
            raise BadParameter("the file has the terms, so drop --rate, --price or --cost")
        return read_charges(file, dialect, at_mark=self.at_mark)

    def charge(self, instrument_id: str, own: str) -> Charge:
        if "/" in own:
            cost, _, contracts = own.partition("/")
            return cost_per(instrument_id, parse_number(cost), parse_whole(contracts))
        if not own and self.cost is not None:
            return cost_per(instrument_id, self.cost, self.contracts or 1)
        text, at, own_price = own.partition("@")
        rate = parse_rate(text) if text else self.rate
        price = parse_number(own_price) if at else self.price
        if rate is None:
            raise BadParameter(f"{instrument_id} has no charge; give --rate or --cost")
        if price is not None:
            return rate_at(instrument_id, rate, price)
        if not self.at_mark:
            raise BadParameter(f"{instrument_id} has no price; give --price or --at-mark")
        return rate_at_mark(instrument_id, rate)


def split_terms(argument: str) -> tuple[str, str]:
    """The instrument's ID, and its own terms if it has any."""
    instrument_id, equals, own = argument.rpartition("=")
    return (instrument_id, own) if equals else (argument, "")


def preview_id() -> str:
    """An ID for a round that is only previewed."""
    return f"preview-{datetime.now(UTC):%H%M%S.%f}"


def parse_slot(text: str) -> timedelta:
    slot = parse_duration(text)
    if timedelta(days=1) % slot or slot % timedelta(minutes=1):
        raise BadParameter(f"{text!r} does not divide a day into whole minutes, as 15m or 8h do")
    return slot


def slot_start(slot: timedelta, time: datetime) -> datetime:
    """The same for every moment of one slot, counted from midnight UTC."""
    return time - (time - _EPOCH) % slot


def slot_id(prefix: str, start: datetime) -> str:
    return f"{prefix}-{start:%Y-%m-%dT%H:%MZ}"
