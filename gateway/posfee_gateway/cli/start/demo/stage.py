"""What every scene uses: a small book, numbered steps, and figures read from the gateway."""

from decimal import Decimal

from msgspec.structs import replace

from posfee_gateway.cli.output import say, say_wrapped
from posfee_gateway.client import Client, models

BTC, ETH, USD = "BTC-PERP", "ETH-PERP", "USD"


class Stage:
    def __init__(self, client: Client) -> None:
        self.client = client
        self._steps = 0

    def step(self, title: str, text: str = "") -> None:
        self._steps += 1
        say()
        say(f"{self._steps}. {title}", bold=True)
        say_wrapped(text)
        say()

    def note(self, text: str) -> None:
        say()
        say_wrapped(text)

    def open_markets(self, marks: dict[str, str], decimals: int = 2) -> None:
        self.client.create_asset(models.Asset(id=USD, decimals=decimals))
        terms = models.Instrument(
            settlement_asset_id=USD,
            initial_margin_rate=Decimal("0.02"),
            maintenance_margin_rate=Decimal("0.01"),
        )
        for name, mark in marks.items():
            self.client.create_instrument(replace(terms, id=name, mark_price=Decimal(mark)))

    def deposit(self, amounts: dict[str, str]) -> None:
        self.client.adjust_balances(
            models.Adjustment(account_id=who, asset_id=USD, amount=Decimal(amount))
            for who, amount in amounts.items()
        )

    def hold(self, *positions: tuple[str, str, int, str]) -> None:
        self.client.set_positions(
            models.PositionSetting(
                account_id=who, instrument_id=instrument, size=size, entry_price=Decimal(price)
            )
            for who, instrument, size, price in positions
        )

    def buy(self, trade_id: str, buyer: str, seller: str, size: int, price: str) -> models.TradeFee:
        """A fill of ETH-PERP that the buyer's order caused. Returns what the buyer paid."""
        trade = models.Trade(
            trade_id=trade_id,
            instrument_id=ETH,
            buyer_account_id=buyer,
            seller_account_id=seller,
            size=size,
            price=Decimal(price),
            aggressor=models.Aggressor.BUYER,
        )
        self.client.record_trades([trade])
        return next(each.trade_fee for each in self.client.get_trade(trade_id) if each.trade_fee)

    def account(self, account_id: str) -> models.Account:
        return self.client.get_account(account_id).account

    def balance(self, account_id: str) -> Decimal:
        return self.account(account_id).balances[0].balance

    def equity_of(self, account_id: str) -> Decimal:
        return self.account(account_id).balances[0].equity

    def charged(self, round_id: str) -> dict[str, models.PositionCharge]:
        return {
            record.account_id: charge
            for record in self.client.records(round_id=round_id)
            if (charge := record.position_fee or record.funding)
        }

    def equity(self) -> Decimal:
        """Over all accounts, the ledger's own included."""
        parts = self.client.stream_state_of_world()
        accounts = [account for part in parts for account in part.accounts]
        return sum((each.equity for owner in accounts for each in owner.balances), Decimal())
