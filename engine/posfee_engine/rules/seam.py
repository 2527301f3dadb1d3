"""The one seam between the core and the fee schemes.

The book and the rounds never import a scheme. They call `schemes(draft)`, which asks each scheme
of the catalog in turn. A scheme overrides the hooks that concern it.
"""

from msgspec import Struct

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import Asset, Instrument
from posfee_engine.rules.book.fill_columns import FillColumns
from posfee_engine.rules.book.trade import Trade


class Fill(Struct, frozen=True):
    """A trade whose two sides have been executed."""

    trade: Trade
    instrument: Instrument
    # Where it is in the request, for errors.
    field: str
    # Its rounded notional, which is never negative.
    notional: int
    # What each side realized on it, by account ID.
    realized: dict[str, int]

    def loss_of(self, account_id: str) -> int:
        """A fee that takes only what there is comes before this loss."""
        return max(0, -self.realized.get(account_id, 0))


class Scheme:
    """One instance serves one draft, so it may keep working state."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft

    # What it does when a position changes.

    def watches_sizes(self, instrument: Instrument) -> bool:
        """Whether `resized` matters here. If not, positions may change a column at a time."""
        return False

    def resized(self, account_id: str, instrument: Instrument, old: int, new: int) -> None:
        """A position has changed size, for any reason."""

    def before_fee(self, fill: Fill) -> None:
        """Runs for every scheme before `closed_out` and `take_fee` do for any."""

    def closed_out(self, account_id: str, instrument: Instrument) -> None:
        """The account is a liquidated party of a position resolution."""

    def take_fee(self, fill: Fill) -> None:
        """Charge for a fill that the venue has reported."""

    def traded(
        self, instrument: Instrument, sides: tuple[str, str], notional: int, maker_id: str
    ) -> None:
        """Two accounts have traded and paid for it, in a reported fill or a scheme's own."""

    def takes_columns(self, instrument: Instrument) -> bool:
        """Whether `take_columns` can stand in for all the hooks above on this instrument."""
        return False

    def take_columns(self, fills: FillColumns) -> None:
        """A batch of reported fills, outside auctions and position resolution."""

    def finish(self) -> None:
        """The command is done, so post what has been gathered over its rows."""

    # What it holds for an account, and can give back.

    def holds_money_in(self, asset: Asset) -> bool:
        """Whether `held` can be above zero for anyone."""
        return False

    def held(self, account_id: str, asset: Asset) -> int:
        """The account's own money that is outside its balance."""
        return 0

    def give_back(self, account_id: str, asset: Asset, wanted: int) -> int:
        """Release up to so much to the balance, at no cost. Returns what was released."""
        return 0

    def pay_from_bond(self, account_id: str, asset: Asset, owed: int) -> int:
        """The last resort, which may carry a penalty. The caller posts the other side."""
        return 0

    def wind_up(self, instrument: Instrument) -> None:
        """The instrument's positions are closed for good: return all that is held for anyone."""

    # What it asks of margin.

    def reserved(self, account_id: str, asset: Asset) -> int:
        """What must stay in the balance, beyond initial margin, after a withdrawal."""
        return 0

    def never_liquidated(self) -> set[str]:
        """Accounts that pay a round from their balance alone, as the ledger's own do."""
        return set()

    def is_venue(self, account_id: str, instrument: Instrument) -> bool:
        """Whether an admin has made the account the other side of this instrument's fills."""
        return False


class _AllSchemes(Scheme):
    def __init__(self, draft: Draft) -> None:
        super().__init__(draft)
        self._each: list[Scheme] = [draft.part(scheme) for scheme in draft.scheme_types]

    def watches_sizes(self, instrument: Instrument) -> bool:
        return any(scheme.watches_sizes(instrument) for scheme in self._each)

    def resized(self, account_id: str, instrument: Instrument, old: int, new: int) -> None:
        for scheme in self._each:
            scheme.resized(account_id, instrument, old, new)

    def before_fee(self, fill: Fill) -> None:
        for scheme in self._each:
            scheme.before_fee(fill)

    def closed_out(self, account_id: str, instrument: Instrument) -> None:
        for scheme in self._each:
            scheme.closed_out(account_id, instrument)

    def take_fee(self, fill: Fill) -> None:
        for scheme in self._each:
            scheme.take_fee(fill)

    def traded(
        self, instrument: Instrument, sides: tuple[str, str], notional: int, maker_id: str
    ) -> None:
        for scheme in self._each:
            scheme.traded(instrument, sides, notional, maker_id)

    def takes_columns(self, instrument: Instrument) -> bool:
        return all(scheme.takes_columns(instrument) for scheme in self._each)

    def take_columns(self, fills: FillColumns) -> None:
        for scheme in self._each:
            scheme.take_columns(fills)

    def finish(self) -> None:
        for scheme in self._each:
            scheme.finish()

    def holds_money_in(self, asset: Asset) -> bool:
        return any(scheme.holds_money_in(asset) for scheme in self._each)

    def held(self, account_id: str, asset: Asset) -> int:
        return sum(scheme.held(account_id, asset) for scheme in self._each)

    def give_back(self, account_id: str, asset: Asset, wanted: int) -> int:
        released = 0
        for scheme in self._each:
            if released < wanted:
                released += scheme.give_back(account_id, asset, wanted - released)
        return released

    def pay_from_bond(self, account_id: str, asset: Asset, owed: int) -> int:
        paid = 0
        for scheme in self._each:
            if paid < owed:
                paid += scheme.pay_from_bond(account_id, asset, owed - paid)
        return paid

    def wind_up(self, instrument: Instrument) -> None:
        for scheme in self._each:
            scheme.wind_up(instrument)

    def reserved(self, account_id: str, asset: Asset) -> int:
        return sum(scheme.reserved(account_id, asset) for scheme in self._each)

    def never_liquidated(self) -> set[str]:
        return set().union(*(scheme.never_liquidated() for scheme in self._each))

    def is_venue(self, account_id: str, instrument: Instrument) -> bool:
        return any(scheme.is_venue(account_id, instrument) for scheme in self._each)


def schemes(draft: Draft) -> Scheme:
    """All the catalog's schemes as one."""
    return draft.part(_AllSchemes)
