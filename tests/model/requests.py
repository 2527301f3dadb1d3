"""Random requests that suit a book, so that most are accepted and many land near a boundary.

A method that is named for an RPC returns that RPC's fields.
"""

from fractions import Fraction

from tests.model.book import INSURANCE, fixed, shown

CUSTOMERS = ("alice", "bob", "carol", "dave", "élodie")
VENUE = "venue"
# The order of opening is not the order of ID.
INSTRUMENTS = ("M", "B:1", "z", "B", "Ä", "A%")


class Requests:
    def __init__(self, book, random, id, mistakes=True):
        self.book, self.random, self.id, self._mistakes = book, random, id, mistakes

    def pick(self, *choices):
        return self.random.choice(choices)

    def chance(self, percent):
        return self.random.randrange(100) < percent

    def mistake(self, percent):
        return self._mistakes and self.chance(percent)

    def some(self, choices, most):
        choices = sorted(choices)
        return self.random.sample(choices, self.random.randint(1, min(most, len(choices))))

    def near(self, value, percent):
        """Round, which makes ties, or with many digits."""
        grain = self.pick(1, 1, 1000, 10**15)
        off = Fraction(self.random.randint(-percent * grain, percent * grain), 100 * grain)
        return value * (1 + off)

    def account(self):
        if self.chance(6):
            return self.pick(INSURANCE, INSURANCE, VENUE, "nobody", "system:escrow:x")
        return self.pick(*CUSTOMERS)

    def payer(self, asset):
        """Mostly an account with money to spare."""
        account = self.account()
        solvent = [who for who in CUSTOMERS if self.book.free_collateral(who, asset) > 0]
        return self.pick(*solvent) if solvent and self.chance(70) else account

    def asset(self):
        return self.pick(*self.book.decimals)

    def instrument(self, among=()):
        live = self.live()
        ids = [id for id in among if id in live] if self.chance(97) else ()
        return self.book.instruments[self.pick(*(ids or live))]

    def live(self):
        """The IDs of the instruments that are not settled, or by mistake of all."""
        settled = () if self.mistake(8) else self.book.settled
        return [id for id in self.book.instruments if id not in settled]

    def notional(self, asset):
        """In units, about a thousand of the currency: past 2^63 from 16 decimals up."""
        return int(self.near(10 ** (self.book.decimals[asset] + 3), 90))

    def amount(self, asset, count):
        return fixed(int(count), self.book.decimals[asset])

    def mark(self, instrument):
        return self.book.marks[instrument.id] or Fraction(100)

    def price(self, instrument, percent=8):
        price = self.near(self.mark(instrument), percent)
        if not self.mistake(3):
            price = max(min(price, instrument.max_price or price), instrument.min_price or 0)
        return shown(price)

    def size(self, instrument):
        one = abs(instrument.exact_value(1, self.mark(instrument)))
        size = self.notional(instrument.asset) * self.pick(1, 1, 1, 10, 1000) // one
        return min(max(size, self.random.randint(1, 9)), 10**17)

    def CreateAsset(self):
        decimals = self.pick(0, 2, 18, 18, self.random.randint(0, 18))
        return {"asset": {"id": ("USD", "ETH")[len(self.book.decimals) % 2], "decimals": decimals}}

    def CreateInstrument(self):
        kind, mark, step, multiplier = self.pick(
            ("LINEAR", "100", 0, ""),
            ("LINEAR", "50000.5", 10**6, ""),
            ("LINEAR", "0.00001234", 0, "1000"),
            ("LINEAR", "3000.000000000000000007", 10**15, ""),
            ("LINEAR", "2000", 3, "0.000007"),  # A quanto.
            ("INVERSE", "30000", 0, "100"),
            ("INVERSE", "0.7", 7, ""),
        )
        terms = {
            "id": INSTRUMENTS[len(self.book.instruments) % len(INSTRUMENTS)],
            "settlement_asset_id": self.pick("USD", self.asset()),
            "kind": f"INSTRUMENT_KIND_{kind}",
            "inverse_step_size": step,
            "multiplier": multiplier,
            "mark_price": "" if self.mistake(7) else mark,
            "fee_mode": self.pick("FEE_MODE_SIMPLE_RATE", "FEE_MODE_COST_PER_CONTRACT"),
            "rounding": self.pick("ROUNDING_NEAREST", "ROUNDING_UP"),
        }
        return {"instrument": terms | self._risk_limits(Fraction(mark))}

    def _risk_limits(self, mark):
        initial, maintenance = self.pick(("0.1", "0.05"), ("0.2", "0.2"), ("0.03", "0.0123"))
        limits = {"initial_margin_rate": initial, "maintenance_margin_rate": maintenance}
        for name, value in (("min_price", mark * 96 / 100), ("max_price", mark * 104 / 100)):
            limits[name] = (
                shown(self.near(value, 5 if self.mistake(50) else 3)) if self.chance(40) else ""
            )
        return limits | {"max_reference_deviation": "0.07" if self.mistake(33) else ""}

    def UpdateInstrument(self):
        instrument = self.instrument()
        limits = self._risk_limits(self.mark(instrument))
        paths = self.some(limits, 5) if self.chance(70) else []
        return {"instrument": {"id": instrument.id, **limits}, "update_mask": {"paths": paths}}

    def SetMarkPrices(self):
        marks = {id: self.mark(each) for id, each in self.book.instruments.items()}
        ids = self.some(marks, 3)
        return {
            "prices": [{"instrument_id": id, "price": shown(self.near(marks[id], 9))} for id in ids]
        }

    def AdjustBalances(self):
        rows = []
        for _ in range(self.random.randint(1, 3)):
            account, asset = self.account(), self.asset()
            free = self.book.free_collateral(account, asset)
            amount = self.notional(asset) * self.pick(0, Fraction(1, 50), 1, 30)
            if free > 0 and self.chance(35):
                amount = -free - self.pick(0, 0, 1)
            elif free < 0 and self.chance(30):
                amount -= free
            rows.append(
                {"account_id": account, "asset_id": asset, "amount": self.amount(asset, amount)}
            )
        return {"adjustments": rows}

    def SetPositions(self):
        pairs = {
            (self.account(), self.instrument().id): 0 for _ in range(self.random.randint(1, 4))
        }
        return {"positions": [self.position(*pair) for pair in pairs]}

    def position(self, account, id):
        instrument = self.book.instruments[id]
        size = self.size(instrument) * (0 if self.chance(3) else self.pick(-1, 1))
        price = self.price(instrument)
        return {"account_id": account, "instrument_id": id, "size": size, "entry_price": price}

    def RunPositionFeeRound(self):
        beneficiary = self.pick("", VENUE, self.account())
        return {**self._round(rebates=20), "beneficiary_account_id": beneficiary}

    def RunFundingRound(self):
        counterparty = self.pick("", VENUE, VENUE, VENUE, self.account())
        return {**self._round(rebates=50), "counterparty_account_id": counterparty}

    def _round(self, rebates):
        ids = self.some(self.live(), 4)
        charges = [self.charge(self.book.instruments[id], rebates) for id in ids]
        if self.chance(2):
            charges.append(charges[0] | {"instrument_id": self.pick("none", ids[0])})
        cap = {"max_liquidated_accounts": self.pick(0, 1)} if self.mistake(15) else {}
        return {"round_id": self.id, "charges": charges, **cap}

    def charge(self, instrument, rebates):
        part = self.pick(1, Fraction(1, 2), Fraction(1, 2), Fraction(1, 100))
        rate = instrument.maintenance_margin_rate * (part if part == 1 else self.near(part, 90))
        rate += Fraction(self.mistake(15), 10**36)
        rate *= -1 if self.chance(rebates) else 1
        if instrument.per_contract != self.mistake(1):
            contracts = self.pick(1, 3, 1000)
            worth = abs(instrument.exact_value(contracts, self.mark(instrument)))
            places = self.pick(4, 36, 36)
            cost = fixed(int(rate * worth * 10**places / 10**instrument.decimals), places)
            terms = {"cost_per_contract": {"cost": cost, "contracts": contracts}}
        else:
            price = {"reference_price": shown(self.near(self.mark(instrument), 8))}
            price = self.pick(price, price, {"use_mark_price": True})
            if part != 1 or not self.mistake(50):
                # The floor holds at the mark too, and the price may be 8% from it.
                rate *= 1 if "use_mark_price" in price else Fraction(92, 100)
            terms = {"simple_rate": {"rate": shown(rate, 36), **price}}
        return {"instrument_id": instrument.id, **terms}
