"""A round's money as its holders see it: pairs of an asset and an amount that is not zero."""

from decimal import Decimal

from posfee_gateway.client.models import Round


def charged_to_holders(summary: Round) -> list[tuple[str, Decimal]]:
    """A reversal also takes back what they had received."""
    return [
        (each.asset_id, amount)
        for each in summary.assets
        if (amount := each.fees + (each.reversed.rebates if each.reversed else 0))
    ]


def paid_to_holders(summary: Round) -> list[tuple[str, Decimal]]:
    """A reversal also gives back their fees, less the part that the fund had paid for them."""
    amounts = []
    for each in summary.assets:
        refund = each.reversed.fees - each.reversed.shortfall if each.reversed else 0
        if amount := each.rebates + refund:
            amounts.append((each.asset_id, amount))
    return amounts
