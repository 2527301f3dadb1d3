"""Holding what a gateway says to what the model says."""

from collections import Counter

from tests.model import liquidity
from tests.model.book import escrow, shown
from tests.model.epochs import shares_and_scores, time_on_book
from tests.model.minority import open_size
from tests.model.positions import Accrual, accrued
from tests.model.volumes import rolling_volume
from tests.support.venue import units

# The kinds of record that the model writes in full.
RECORD_KINDS = ("position_fee", "funding", "execution", "balance_reset", "liquidation", "trade_fee")
RECORD_KINDS += ("charge_reversal",)


def picked(message, like):
    """The message's fields that `like` names, in the same shape."""
    found = {}
    for name, expected in like.items():
        value, enum = getattr(message, name), message.DESCRIPTOR.fields_by_name[name].enum_type
        if isinstance(expected, dict):
            value = picked(value, expected)
        elif isinstance(expected, list) and len(value) == len(expected):
            value = list(map(picked, value, expected))
        found[name] = enum.values_by_number[value].name if enum else value
    return found


def assert_says(message, expected):
    actual = picked(message, expected)
    assert actual == expected, f"the gateway says {actual}; the model says {expected}"


def assert_same_records(records, book):
    """These are the records of the model's latest request, in any order."""
    for kind in {*RECORD_KINDS, *book.records}:
        actual, expected = [each for each in records if each.HasField(kind)], book.records[kind]
        assert len(actual) == len(expected), kind
        surplus = Counter(repr(picked(each, expected[0])) for each in actual)
        surplus.subtract(map(repr, expected))
        assert not +surplus, f"the gateway has {[*+surplus][:3]}; the model has {[*-surplus][:3]}"


def assert_same_books(venue, model):
    """Balances, margins, positions and rates agree, money is conserved, rebates are covered."""
    book, (first, *parts) = model.book, venue.world()
    accounts = {account.id: account for part in parts for account in part.accounts}
    assert accounts.keys() == book.accounts
    held = Counter()
    for account in accounts.values():
        assert_same_account(account, book)
        for each in account.balances:
            held[each.asset_id] += units(each.balance)
        for each in account.positions:
            held[book.instruments[each.instrument_id].asset] -= units(each.entry_cost)
    assert {each.asset_id: units(each.net_inflow) for each in first.totals} == {
        asset: held[asset] for asset in book.decimals
    }
    assert held == book.inflows
    for id in book.minority_schedules:
        instrument = book.instruments[id]
        owed = sum(accrued(book, account, instrument) for account in book.holders(instrument))
        assert 0 <= owed <= book.balance(escrow("rebates", instrument), instrument.asset)
    assert [each.id for each in first.instruments] == sorted(book.instruments)
    for each in first.instruments:
        sizes = book.holders(book.instruments[each.id]).values()
        rates = {
            f"cumulative_{kind}_rate": shown(book.rates.get((kind, each.id), 0), 36)
            for kind in ("position_fee", "funding")
        }
        long, short = (sum(max(0, size * side) for size in sizes) for side in (1, -1))
        interest = {"open_positions": len(sizes), "long_size": str(long), "short_size": str(short)}
        final = {
            "settlement_price": shown(book.settled[each.id]) if each.id in book.settled else ""
        }
        assert_says(each, rates | interest | final)


def assert_same_account(account, book):
    id, positions = account.id, []
    listed = {each.asset_id: each for each in account.balances}
    for asset in book.decimals:
        balance, instruments = book.balance(id, asset), book.held_by(id, asset)
        if asset not in listed:
            assert (id, balance, instruments) == (id, 0, [])
            continue
        pnl, initial, maintenance = book.exposure(id, asset)
        amounts = {"balance": balance, "unrealized_pnl": pnl, "equity": balance + pnl}
        amounts |= {"initial_margin": initial, "maintenance_margin": maintenance}
        expected = book.money(asset, **amounts)
        assert picked(listed[asset], expected) == expected, (id, asset)
        for instrument in instruments:
            size, cost = book.position(id, instrument)
            pnl, price = book.worth(id, instrument) - cost, shown(instrument.price_of(size, cost))
            position = {"instrument_id": instrument.id, "size": size, "entry_price": price}
            positions.append(position | book.money(asset, entry_cost=cost, unrealized_pnl=pnl))
    positions.sort(key=lambda position: position["instrument_id"])
    assert_says(account, {"id": id, "positions": positions})


def assert_same_schemes(venue, model):
    """What the schemes keep beside balances and positions."""
    book = model.book
    for id in book.minority_schedules:
        _assert_same_rebates(venue, book, book.instruments[id])
    for id in book.markets:
        _assert_same_market(venue, book, book.instruments[id])
    for account, asset in book.volumes:
        traded, made = rolling_volume(book, account, asset)
        benefits = venue.GetAccountBenefits(account_id=account, asset_id=asset)
        assert_says(benefits, book.money(asset, volume=traded, maker_volume=made))


def _assert_same_rebates(venue, book, instrument):
    owed = 0
    for account in book.holders(instrument):
        accrual = book.accruals.get((account, instrument.id), Accrual())
        amounts = {"fees_paid": accrual.fees_paid, "rebates_paid": accrual.rebates_paid}
        amounts["accrued_rebate"] = accrued(book, account, instrument)
        reply = venue.GetPositionRebate(instrument_id=instrument.id, account_id=account)
        assert_says(reply, book.money(instrument.asset, **amounts))
        owed += units(reply.accrued_rebate)
    reply = venue.GetMinoritySchedule(instrument_id=instrument.id)
    assert 0 <= owed <= units(reply.rebate_pool)
    holds = sum(fee for (id, _), (_, fee) in book.holds.items() if id == instrument.id)
    assert units(reply.held_fees) == holds
    sizes = int(reply.long_meter.open_size), int(reply.short_meter.open_size)
    assert sizes == (open_size(book, instrument, 1), open_size(book, instrument, -1))


def _assert_same_market(venue, book, instrument):
    market, asset, whole = book.markets[instrument.id], instrument.asset, 10**instrument.decimals
    shares, scores = shares_and_scores(book, instrument)
    providers = [
        {
            "account_id": who,
            "fee_bid": shown(each.bid),
            "virtual_stake": shown(each.virtual / whole, 36),
            "average_entry_valuation": shown(each.valuation / whole, 36),
            "share": shown(shares.get(who, 0)),
            "score": shown(scores.get(who, 0)),
            "time_on_book": shown(time_on_book(market, each)),
            "closeout": each.closeout,
            **book.money(
                asset,
                stake=each.stake,
                bond=liquidity.bond(book, instrument, who),
                held=book.balance(escrow("holding", instrument, who), asset),
                earnings=book.earnings.get((instrument.id, who), 0),
            ),
        }
        for who, each in liquidity.listed(book, instrument).items()
    ]
    status = book.money(asset, target_stake=market.target)
    status["fee_factor"] = shown(liquidity.fee_factor(book, instrument))
    expected = {"providers": providers, "status": status}
    expected |= book.money(asset, traded_value=market.traded)
    assert_says(venue.GetLiquidity(instrument_id=instrument.id), expected)
