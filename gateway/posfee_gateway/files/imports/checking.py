"""The gateway's checks of a row, made before anything is sent.

A checked chunk has the fields of its kind's message, with IDs as the ledger spells them. Most
chunks are seen to be sound from their columns' extremes. Any other is checked row by row.
"""

import re
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Any

from posfee.v1 import ledger_pb2, trade_fees_pb2
from posfee_engine.ledger.checks import checked_account_id, checked_id, checked_price
from posfee_engine.ledger.decimals import format_decimal, parse_decimal
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.instruments import Instrument, within_limit
from posfee_engine.ledger.limits import (
    MAX_ASSET_DECIMALS,
    MAX_ID_BYTES,
    MAX_MARK_AGE,
    MAX_MEMO_BYTES,
    MAX_SIZE,
    MAX_UNITS,
)
from posfee_gateway.client import Client
from posfee_gateway.client.spellings import AccountSpellings
from posfee_gateway.files.enums import words_of
from posfee_gateway.files.imports import sides
from posfee_gateway.files.imports.columns import IDS, Cell, Chunk, simplified
from posfee_gateway.files.imports.kinds import Kind
from posfee_gateway.files.imports.markets import Markets
from posfee_gateway.files.imports.problems import Problems
from posfee_gateway.files.imports.sizes import Sizes, contracts_of

# Each is well inside the ledger's limits, so that a cell that matches needs no closer look.
_ORDINARY_PRICES = re.compile(r"(?:(?:[1-9][0-9]{0,16}|0(?=\.))(?:\.[0-9]{1,18})?\n)*+")
_ORDINARY_SIZES = re.compile(r"(?:-?[0-9]{1,18}\n)*+")
_ORDINARY_AMOUNTS = r"(?:-?[0-9]{{1,19}}(?:\.[0-9]{{0,{places}}})?\n)*+"

_AGGRESSORS = {"buy": "buyer", "b": "buyer", "sell": "seller", "s": "seller", "a": "seller"}


class Checker:
    def __init__(
        self, client: Client, kind: Kind, markets: Markets, sizes: Sizes | None, problems: Problems
    ) -> None:
        self._kind, self._markets, self._sizes, self._problems = kind, markets, sizes, problems
        self._spellings = AccountSpellings(client)

    def checked(self, chunk: Chunk) -> Chunk:
        """Without the rows that have a problem."""
        for name in self._kind.columns.required:
            chunk.cells.setdefault(name, chunk[name])
        check: Callable[[Chunk], Chunk] = getattr(self, f"_{self._kind.name}")
        return check(self._with_sound_ids(chunk))

    def _assets(self, chunk: Chunk) -> Chunk:
        return self._converted(chunk, "decimals", _decimals, "decimals")

    def _instruments(self, chunk: Chunk) -> Chunk:
        """The gateway checks the rest, as there are few enough to preview each."""

        def asset_id(text: str) -> str:
            return self._markets.assets.require(text, "settlement_asset_id").id

        chunk = self._converted(chunk, "settlement_asset_id", asset_id, "settlement_asset_id")
        chunk = self._converted(chunk, "inverse_step_size", _step_count, "inverse_step_size")
        chunk = self._converted(chunk, "max_mark_age", _seconds, "max_mark_age")
        return self._with_enums(chunk, ledger_pb2.Instrument)

    def _marks(self, chunk: Chunk) -> Chunk:
        chunk = self._with_known(chunk, "instrument_id", self._markets.instruments)
        return self._passing(chunk, lambda text: checked_price(text, "price"), "price")

    def _balances(self, chunk: Chunk) -> Chunk:
        assets = self._markets.assets
        chunk = self._with_known(chunk, "asset_id", assets)
        if "memo" in chunk.cells:
            chunk = self._passing(chunk, _check_memo, "memo")

        def check(asset_id: str, text: str) -> None:
            assets.by_id[asset_id].units(
                parse_decimal(text, "amount", MAX_ASSET_DECIMALS), "amount"
            )

        places = {assets.by_id[each].decimals for each in set(chunk["asset_id"])}
        if all(self._has_ordinary_amounts(chunk, each, places) for each in places):
            return chunk
        return self._passing(chunk, check, "asset_id", "amount")

    def _has_ordinary_amounts(self, chunk: Chunk, places: int, all_places: set[int]) -> bool:
        amounts, assets = chunk["amount"], self._markets.assets.by_id
        if len(all_places) > 1:
            pairs = zip(chunk["asset_id"], amounts, strict=True)
            amounts = [text for asset_id, text in pairs if assets[asset_id].decimals == places]
        return _all_match(re.compile(_ORDINARY_AMOUNTS.format(places=places)), amounts)

    def _positions(self, chunk: Chunk) -> Chunk:
        chunk = self._with_contracts(chunk)
        chunk.cells["size"] = sides.signed(chunk["size"], chunk, self._problems)
        for name in sides.COLUMNS:
            chunk.cells.pop(name, None)
        return self._with_sound_prices(chunk, "entry_price")

    def _trades(self, chunk: Chunk) -> Chunk:
        def check(buyer: str, seller: str, size: int) -> None:
            if buyer == seller:
                raise Invalid("seller_account_id", "is the buyer too")
            if size < 1:
                raise Invalid("size", "must be above zero: the buyer and the seller give the sides")

        chunk = self._with_contracts(chunk)
        chunk = self._passing(chunk, check, "buyer_account_id", "seller_account_id", "size")
        return self._with_enums(self._with_sound_prices(chunk, "price"), trade_fees_pb2.Trade)

    def _with_sound_ids(self, chunk: Chunk) -> Chunk:
        for name, kind in self._kind.columns.all.items():
            if kind not in IDS or name not in chunk.cells or _are_ordinary_ids(chunk[name]):
                continue
            if kind is Cell.ACCOUNT and (meant := self._spellings.respelled(chunk[name])):
                chunk.cells[name] = [meant.get(each, each) for each in chunk[name]]
            check = checked_account_id if kind is Cell.ACCOUNT else checked_id
            chunk = self._passing(chunk, lambda text: check(text, name), name)  # noqa: B023
        return chunk

    def _with_known(self, chunk: Chunk, name: str, directory: Any) -> Chunk:
        if directory.by_id.keys() >= set(chunk[name]):
            return chunk
        return self._converted(chunk, name, cache(lambda id: directory.require(id, name).id), name)

    def _with_contracts(self, chunk: Chunk) -> Chunk:
        chunk = self._with_known(chunk, "instrument_id", self._markets.instruments)
        if self._sizes is not Sizes.UNDERLYING and _all_match(_ORDINARY_SIZES, chunk["size"]):
            chunk.cells["size"] = list(map(int, chunk["size"]))
            return chunk

        def contracts(text: str, instrument_id: str) -> int:
            return contracts_of(text, self._markets.instruments.by_id[instrument_id], self._sizes)

        return self._converted(chunk, "size", contracts, "size", "instrument_id")

    def _with_sound_prices(self, chunk: Chunk, name: str) -> Chunk:
        instruments = self._markets.instruments.by_id

        def check(instrument_id: str, size: int, text: str) -> None:
            if size:
                price, instrument = checked_price(text, name), instruments[instrument_id]
                instrument.check_price(price, name)
                within_limit(instrument.value(size, price), "size")
            elif text:
                checked_price(text, name, may_be_zero=True)

        held = chunk if all(chunk["size"]) else chunk.only(chunk["size"])
        if not _has_ordinary_prices(held, name, instruments):
            return self._passing(chunk, check, "instrument_id", "size", name)
        if held is chunk:
            return chunk
        closed = chunk.only(not size for size in chunk["size"])
        sound = self._passing(closed, check, "instrument_id", "size", name)
        return chunk.without(set(closed.rows) - set(sound.rows))

    def _with_enums(self, chunk: Chunk, message_type: Any) -> Chunk:
        for field in message_type.DESCRIPTOR.fields:
            if field.enum_type and field.name in chunk.cells:
                number = cache(lambda text: _enum_number(field, text))  # noqa: B023
                chunk = self._converted(chunk, field.name, number, field.name)
        return chunk

    def _converted(self, chunk: Chunk, to: str, convert: Callable[..., Any], *names: str) -> Chunk:
        """The chunk with what `convert` makes of each row's named cells, as the column `to`."""
        values, bad_rows = [], set()
        for row, *cells in zip(chunk.rows, *(chunk[name] for name in names), strict=True):
            try:
                values.append(convert(*cells))
            except Invalid as error:
                self._problems.blame(row, error)
                bad_rows.add(row)
                values.append(None)
        changed = {to: values} if to else {}
        return Chunk(chunk.rows, chunk.cells | changed, chunk.unread).without(bad_rows)

    def _passing(self, chunk: Chunk, check: Callable[..., object], *names: str) -> Chunk:
        return self._converted(chunk, "", check, *names)


def _all_match(lines: re.Pattern[str], texts: list[str]) -> bool:
    return bool(lines.fullmatch("\n".join([*texts, ""])))


def _are_ordinary_ids(ids: list[str]) -> bool:
    joined = "".join(ids)
    fit = all(ids) and max(map(len, ids), default=0) <= MAX_ID_BYTES
    is_plain = joined.isascii() and joined.isprintable()
    return fit and is_plain and (" " not in joined or ids == list(map(str.strip, ids)))


def _has_ordinary_prices(chunk: Chunk, name: str, instruments: Any) -> bool:
    if not (len(chunk) and _all_match(_ORDINARY_PRICES, chunk[name])):
        return not len(chunk)
    prices = {text: Decimal(text) for text in set(chunk[name])}
    lowest, highest = Fraction(min(prices.values())), Fraction(max(prices.values()))
    largest = max(map(abs, chunk["size"]))
    bounds = {}
    for instrument in (instruments[each] for each in set(chunk["instrument_id"])):
        if abs(instrument.value(largest, lowest if instrument.inverse else highest)) > MAX_UNITS:
            return False
        if instrument.risk.min_price or instrument.risk.max_price:
            bounds[instrument.id] = _bounds_of(instrument)
    pairs = zip(chunk["instrument_id"], map(prices.__getitem__, chunk[name]), strict=True)
    return not bounds or all(
        bounds[id][0] <= price <= bounds[id][1] for id, price in pairs if id in bounds
    )


def _bounds_of(instrument: Instrument) -> tuple[Decimal, Decimal]:
    low, high = instrument.risk.min_price, instrument.risk.max_price
    return Decimal(format_decimal(low) or 0), Decimal(format_decimal(high) or "Infinity")


def _check_memo(text: str) -> None:
    try:
        checked_id(text, "memo", optional=True, most_bytes=MAX_MEMO_BYTES)
    except Invalid as error:
        cause = str(error).removeprefix("memo: ")
        raise Invalid("memo", f"{cause}; mend it, or pass --ignore-column memo") from None


def _decimals(text: str) -> int:
    if not text:
        raise Invalid("decimals", "is required")
    if not 0 <= int(text) <= MAX_ASSET_DECIMALS:
        raise Invalid("decimals", f"must be from 0 to {MAX_ASSET_DECIMALS}, and is {text}")
    return int(text)


def _step_count(text: str) -> int:
    if not 1 <= int(text or 1) <= MAX_SIZE:
        raise Invalid("inverse_step_size", "must be from 1 to 10^18")
    return int(text or 1)


def _seconds(text: str) -> int:
    most = int(MAX_MARK_AGE.total_seconds())
    if text and not 1 <= int(text) <= most:
        raise Invalid("max_mark_age", f"must be from 1 to {most:,} seconds")
    return int(text or 0)


def _enum_number(field: Any, text: str) -> int:
    words, plain = words_of(field.enum_type), simplified(text)
    if field.name == "aggressor":
        plain = _AGGRESSORS.get(plain, plain)
    for number, word in words.items():
        if plain in (simplified(word), simplified(field.enum_type.values_by_number[number].name)):
            return number
    if text:
        raise Invalid(field.name, f"{text!r} is not one of {', '.join(words.values()).lower()}")
    return 0
