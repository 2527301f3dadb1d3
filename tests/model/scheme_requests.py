"""Random requests for trade fees, minority-side rebates and liquidity."""

from fractions import Fraction

from tests.model import liquidity
from tests.model.book import shown
from tests.model.operation_requests import OperationRequests
from tests.model.requests import CUSTOMERS, VENUE
from tests.model.trades import COMPONENTS


class SchemeRequests(OperationRequests):
    def fraction(self):
        return self.pick("0", "0.1", "0.25", "0.5", "0.333333333333333333", "1")

    def factor(self):
        return self.pick("", "0.00025", "0.001", "0.0375", "0.012345678901234567")

    def _without(self, schedules):
        return self.instrument([id for id in self.book.instruments if id not in schedules])

    def SetTradeFeeSchedule(self):
        fields = {"instrument_id": self._without(self.book.minority_schedules).id}
        schedule = {name: self.factor() for name in COMPONENTS}
        return fields | ({"schedule": schedule} if self.chance(92) else {})

    def _benefits(self):
        names = ("referral_discount", "volume_discount", "referral_reward")
        granted = {name: {each: self.fraction() for each in COMPONENTS[:3]} for name in names}
        granted |= {"reward_multiplier": self.pick("0", "1.5", "3"), "maker_rebate": self.factor()}
        return {name: value for name, value in granted.items() if self.chance(55)}

    def SetFeeProgram(self):
        tiers = [
            {"min_volume": volume, "benefits": self._benefits()}
            for volume in self.pick((), ("0", "3000"), ("1000", "20000", "500000"))
        ]
        program = {"window_days": self.pick(0, 1, 3), "tiers": tiers}
        program["max_reward_proportion"] = self.pick("", "0.4")
        return {"asset_id": self.asset(), "program": program}

    def SetAccountBenefits(self):
        referrer = self.pick("", self.account(), self.account())
        fields = {"account_id": self.account(), "referrer_account_id": referrer}
        return fields | {"benefits": self._benefits()}

    def PayOutPool(self):
        pool, asset = self.pick("system:treasury", "system:infrastructure"), self.asset()
        half = self.amount(asset, max(1, self.book.balance(pool, asset) // 2))
        payouts = [
            {"account_id": self.account(), "amount": half} for _ in range(self.pick(1, 2, 3))
        ]
        return {"pool_account_id": pool, "asset_id": asset, "payouts": payouts}

    def RecordTrades(self):
        return {"trades": [self._trade(f"{self.id}.{row}") for row in range(self.pick(1, 1, 2, 4))]}

    def _trade(self, id):
        instrument = self.instrument(self.pick((), self.book.trade_schedules, self.book.markets))
        buyer = self.account()
        seller = self.pick(*(who for who in CUSTOMERS if who != buyer))
        closing = abs(self.book.position(seller, instrument)[0]) * self.chance(20)
        mode = self.pick("CONTINUOUS", "CONTINUOUS", "AUCTION", "OPENING_AUCTION", "BATCH_AUCTION")
        trade = {"trade_id": id, "instrument_id": instrument.id, "price": self.price(instrument)}
        trade |= {"buyer_account_id": buyer, "seller_account_id": seller}
        if self.chance(15):
            mode, parties = "POSITION_RESOLUTION", self.some(CUSTOMERS, 3)
            sizes = [{"account_id": who, "size": self.pick(-7, 1, 3)} for who in parties]
            trade["liquidated_parties"] = sizes if self.chance(80) else []
        both = mode == "BATCH_AUCTION" and self.chance(50)
        aggressor = "BOTH" if both else self.pick("BUYER", "SELLER")
        trade |= {"mode": f"TRADE_MODE_{mode}", "aggressor": f"AGGRESSOR_{aggressor}"}
        return trade | {"size": closing or self.size(instrument)}

    def SetMinoritySchedule(self):
        schedule = {"venue_account_id": VENUE, "fee_rate": self.factor()}
        schedule |= {
            "max_entitlement": self.pick("0.3", "1"),
            "insurance_entitlement": self.fraction(),
        }
        return {"instrument_id": self._without(self.book.trade_schedules).id, "schedule": schedule}

    def _order(self):
        instrument = self.instrument(self.book.minority_schedules)
        return instrument, {"instrument_id": instrument.id, "order_id": self.pick(*CUSTOMERS)}

    def PlaceOrder(self):
        """Each account uses its own name as its order's ID."""
        instrument, fields = self._order()
        notional = self.amount(instrument.asset, self.notional(instrument.asset))
        return fields | {"account_id": fields["order_id"], "notional": notional}

    def CancelOrder(self):
        _, fields = self._order()
        if self.book.holds and self.chance(70):
            fields["instrument_id"], fields["order_id"] = self.pick(*self.book.holds)
        return fields

    def RunMatchingCycle(self):
        instrument, orders = self.instrument(self.book.minority_schedules), []
        price = self.price(instrument)
        for account in self.some(CUSTOMERS, 5):
            held, size = self.book.position(account, instrument)[0], self.size(instrument)
            long = held > 0 if held and self.chance(98) else self.chance(50)
            closes = held and self.chance(50)
            size = self.pick(abs(held), abs(held) // 3 + 1) if closes else size
            intent = f"ORDER_INTENT_{'CLOSE' if closes else 'OPEN'}_{'LONG' if long else 'SHORT'}"
            threshold = self.pick(price, price, self.price(instrument))
            order = {"order_id": account, "account_id": account, "intent": intent}
            orders.append(order | {"size": size, "threshold": threshold})
        fields = {"instrument_id": instrument.id, "cycle_id": self.id}
        return fields | {"oracle_price": price, "orders": orders}

    def _market(self):
        instrument = self.instrument(self.book.markets)
        return instrument, {"instrument_id": instrument.id}

    def SetLiquidityProgram(self):
        method = self.pick("MARGINAL_COST", "MARGINAL_COST", "WEIGHTED_AVERAGE", "CONSTANT")
        program = {
            "fee_method": f"LIQUIDITY_FEE_METHOD_{method}",
            "constant_fee": "0.007",
            "max_fee": self.pick("", "", "", "0.03"),
            "stake_to_volume": self.pick("", "0.3", "2"),
            "bond_penalty": self.pick("", "0.1", "1.7"),
            "price_range": self.pick("", "0.1"),
            "share_fee_fraction": self.fraction(),
            "min_time_fraction": self.fraction(),
            "competition_factor": self.fraction(),
            "hysteresis_epochs": self.pick(0, 1, 3),
        }
        among = self.pick(self.book.trade_schedules, self.book.markets)
        return {"instrument_id": self.instrument(among).id, "program": program}

    def CommitLiquidity(self):
        instrument, fields = self._market()
        asset = instrument.asset
        account = fields["account_id"] = self.payer(asset)
        shape = [{"reference": "PEG_REFERENCE_MID", "offset": "1", "proportion": 1}]
        terms = {"fee_bid": self.factor() or "0", "buys": shape, "sells": shape}
        terms["stake"] = self.amount(asset, self.notional(asset))
        if account in liquidity.committed(self.book, instrument) or self.chance(4):
            single = {name: terms[name] for name in self.some(terms, 2)}
            terms = self.pick({"stake": "0"}, {"stake": terms["stake"]}, single, terms)
        return fields | terms

    def AdjustBalances(self):
        """Often what a provider needs to mend its bond, or all that it can take out."""
        if not self.book.providers or self.chance(20 if self._short_bonds() else 60):
            return super().AdjustBalances()
        id, account = self.pick(*self._short_bonds() or self.book.providers)
        instrument, stake = self.book.instruments[id], self.book.providers[id, account].stake
        amount = liquidity.reserved(self.book, account, instrument.asset)
        amount -= self.book.free_collateral(account, instrument.asset) + self.mistake(20)
        if liquidity.bond(self.book, instrument, account) < stake:
            amount += self.pick(stake // 3, 3 * stake)
        row = {"account_id": account, "asset_id": instrument.asset}
        return {"adjustments": [row | {"amount": self.amount(instrument.asset, amount)}]}

    def _short_bonds(self):
        book = self.book
        return [
            (id, account)
            for (id, account), provider in book.providers.items()
            if liquidity.bond(book, book.instruments[id], account) < provider.stake
        ]

    def SetPositions(self):
        """Often one so large that a round must reach for the account's hold or bond."""
        book = self.book
        holds = [(id, account) for (id, _), (account, fee) in book.holds.items() if fee]
        bonds = [key for key, provider in book.providers.items() if provider.stake]
        backed = self.pick(holds, bonds)
        if not backed or self.chance(50):
            return super().SetPositions()
        id, account = self.pick(*backed)
        asset = book.instruments[id].asset
        instrument = self.instrument(
            [id for id in self.live() if book.instruments[id].asset == asset]
        )
        position = self.position(account, instrument.id)
        price = Fraction(position["entry_price"])
        value = 200 * (abs(book.balance(account, asset)) + self.notional(asset))
        size = min(value // abs(instrument.exact_value(1, price)) + 1, 10**17)
        # On the side that has no profit to draw on.
        position["size"] = size if price > self.mark(instrument) else -size
        return {"positions": [position]}

    def ReportMarketState(self):
        instrument, fields = self._market()
        if (short := self._short_bonds()) and self.chance(50):
            instrument = self.book.instruments[self.pick(*short)[0]]
            fields = {"instrument_id": instrument.id}
        target = liquidity.total_stake(self.book, instrument) * Fraction(
            self.pick(0, 5, 9, 10, 12), 10
        )
        fields["target_stake"] = self.pick("", self.amount(instrument.asset, target))
        return fields | self.pick({}, {"in_auction": False}, {"in_auction": self.chance(60)})

    def RecordBookSample(self):
        instrument, fields = self._market()
        mid = self.mark(instrument)
        fields["orders"] = [
            {
                "account_id": account,
                "side": f"ORDER_SIDE_{side}",
                "size": self.size(instrument),
                "price": shown(self.near(mid, 6)),
                "probability": self.fraction(),
            }
            for account in CUSTOMERS
            for side in ("BUY", "SELL") * self.pick(0, 1, 2, 2)
        ]
        if self.chance(50):
            fields["min_valid_price"] = shown(mid * 97 / 100)
            fields["max_valid_price"] = shown(mid * 103 / 100)
        duration = self.pick({}, {"duration": {"seconds": 2, "nanos": 7000}})
        return fields | duration | {"mid_price": shown(mid)}

    def CloseTimeStep(self):
        return self._market()[1] | {"step_id": self.id}

    def CloseWindow(self):
        return self._market()[1] | {"window_id": self.id}

    def CloseEpoch(self):
        return self._market()[1] | {"epoch_id": self.id}

    def FundRewardPool(self):
        asset = self.asset()
        amount = self.amount(asset, self.notional(asset) // 7)
        return self._market()[1] | {
            "account_id": self.payer(asset),
            "asset_id": asset,
            "amount": amount,
        }
