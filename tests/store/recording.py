"""Writes kept with their requests, so that a later release can be sent the very same ones."""

import gzip
import json

from google.protobuf import message_factory
from google.protobuf.json_format import MessageToDict

from tests.support.venue import METHODS, Venue, new_id


def save(path, value):
    path.write_bytes(gzip.compress(json.dumps(value).encode(), mtime=0))


def load(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def request_type(method):
    return message_factory.GetMessageClass(METHODS[method].input_type)


class Recording(Venue):
    """Makes each request ID permanent, and adds each write that commits to `sent`."""

    def __init__(self, venue, sent):
        super().__init__(venue.channel, venue.gateway)
        self.sent = sent

    def __getattr__(self, name):
        call, known = super().__getattr__(name), METHODS[name].input_type.fields_by_name
        if "validate_only" not in known:
            return call

        def recorded(**fields):
            if "request_id" in known:
                fields["request_id"] = "keep:" + fields.get("request_id", new_id())
            before = self.gateway.engine.sync()
            reply = call(**fields)
            if self.gateway.engine.sync() != before:
                self.sent.append([name, MessageToDict(request_type(name)(**fields))])
            return reply

        return recorded


def send_batches(venue):
    """Batches that are stored in chunks, with numbers and text spelt in unusual ways."""
    venue.asset("BATCH", 6)
    venue.instrument("BATCH", "BATCH")
    venue.SetTradeFeeSchedule(instrument_id="BATCH", schedule={"maker": "0.00025"})
    endings = ("", "é€", '"', "\\/")
    names = [f"b{number}{endings[number % 4]}" for number in range(70)]
    prices = ("100", "100.50", "099.1", "100.000", "101.000000000000000001")
    amounts = ("5000", "5000.10", "05000", "123456789012345678901.000001")
    for rows in (1, 70):
        chosen = list(enumerate(names[:rows]))
        adjustments = [
            {"account_id": name, "asset_id": "BATCH", "amount": amounts[n % 4]}
            for n, name in chosen
        ]
        venue.AdjustBalances(adjustments=adjustments)
        positions = [
            {"account_id": name, "instrument_id": "BATCH", "size": n % 7 - 3}
            | ({"entry_price": prices[n % 5]} if n % 7 != 3 else {})
            for n, name in chosen
        ]
        venue.SetPositions(positions=positions)
    for rows in (1, 70):
        trades = [
            {"trade_id": f"{rows}/{name}", "instrument_id": "BATCH", "size": n + 1}
            | {"buyer_account_id": name, "seller_account_id": names[n - 1]}
            | {"price": prices[n % 5], "aggressor": 1 + n % 2}
            for n, name in enumerate(names[:rows])
        ]
        venue.RecordTrades(trades=trades)
