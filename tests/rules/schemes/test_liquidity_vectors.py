"""Another system's liquidity figures, held against the formulas that the rules call."""

from fractions import Fraction

import pytest

from posfee_engine.rules.schemes.liquidity import formulas
from tests.support import vectors

pytestmark = pytest.mark.vectors


def column(providers, name, kind=Fraction):
    return [kind(each[name]) for each in providers]


def fee_factor(method, providers, target_stake, constant):
    bids = list(zip(column(providers, "fee"), column(providers, "stake", int), strict=True))
    method, constant = formulas.FeeMethod(method.upper()), Fraction(constant or 0)
    return {"fee_factor": formulas.fee_factor(method, bids, int(target_stake or 0), constant)}


def equity_like_share(steps):
    held, average, windows = {}, Fraction(0), 0
    for step in steps:
        if step["op"] == "set_stake":
            virtual = sum(each.virtual_stake for each in held.values())
            before = held.get(step["lp"], formulas.Equity())
            held[step["lp"]] = before.restaked(int(step["amount"]), virtual)
        else:
            average, growth = formulas.close_window(average, windows, int(step["amount"]))
            held, windows = {lp: each.grown(growth) for lp, each in held.items()}, windows + 1
    shares = formulas.normalised([each.virtual_stake for each in held.values()])
    return {
        lp: {
            "share": share,
            "average_entry_valuation": each.entry_valuation,
            "virtual_stake": each.virtual_stake,
        }
        for (lp, each), share in zip(held.items(), shares, strict=True)
    }


def allocation(pool, els_fee_fraction, providers):
    shares, scores = column(providers, "els_weight"), column(providers, "score")
    allocated = formulas.allocate(int(pool), shares, scores, Fraction(els_fee_fraction))
    return {"allocated": allocated, "left_in_pool": int(pool) - sum(allocated)}


def sla_fee_penalty(previous_penalties, hysteresis_epochs, **terms):
    names = ("time_on_book", "min_time_fraction", "competition_factor")
    raw = formulas.raw_penalty(*(Fraction(terms[name]) for name in names))
    earlier = list(map(Fraction, previous_penalties))
    return {"fee_penalty": formulas.applied_penalty(raw, earlier, int(hysteresis_epochs))}


def epoch_payout(providers, remainder_to):
    held = column(providers, "accrued", int)
    payout = formulas.epoch_payout(held, column(providers, "fee_penalty"))
    paid = [net + bonus for net, bonus in zip(payout.net, payout.bonus, strict=True)]
    remainder = sum(held) - sum(paid) - payout.to_insurance
    if remainder_to is not None:
        paid[int(remainder_to)] += remainder  # We leave it in the pool.
    withheld = [amount - net for amount, net in zip(held, payout.net, strict=True)]
    return payout._asdict() | {
        "withheld": withheld,
        "bonus_remainder": remainder,
        "total_paid": paid,
    }


KINDS = {
    each.__name__: each
    for each in (fee_factor, equity_like_share, allocation, sla_fee_penalty, epoch_payout)
}


def assert_matches(found, expected):
    """Amounts exactly, and ratios as far as the source's 16 places allow."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_matches(found[name], value)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_matches(*pair)
    elif expected is not None:
        tolerance = 0 if isinstance(found, int) else Fraction(1, 10**12)
        assert abs(found - Fraction(expected)) <= tolerance * Fraction(expected), float(found)


def each_case(file):
    for vector in file["vectors"]:
        for number, case in enumerate(vector["cases"]):
            yield f"{vector['id']}-{number}", case | {"kind": vector["kind"]}


@pytest.mark.parametrize("case", vectors.cases("liquidity.json", each_case))
def test_a_liquidity_vector(case):
    assert_matches(KINDS[case["kind"]](**case["input"]), case["expected"])
