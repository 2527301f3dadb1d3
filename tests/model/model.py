"""The model's one way in: a well-formed request of the API, applied whole or not at all."""

import re
from collections import Counter

from google.protobuf import message_factory

from tests.model import (
    control,
    epochs,
    liquidity,
    minority,
    reversal,
    rounds,
    schedules,
    settlement,
    trades,
)
from tests.model.book import Book, limited, require
from tests.support.venue import METHODS

_RULES = (control, epochs, liquidity, minority, reversal, rounds, schedules, settlement, trades)
# Round IDs are unique in the ledger, and the others in their instrument.
_ONCE_ONLY = ("round_id", "cycle_id", "step_id", "window_id", "epoch_id")


class Model:
    def __init__(self):
        self.book = Book()
        # How many requests took each branch of the rules.
        self.reached = Counter()
        self._requests, self._used = {}, set()

    def apply(self, method, fields):
        """Returns the reply's fields that the model knows, or raises Refused.

        `fields` is a dict, as `Venue` takes them, or the request itself.
        """
        request = message_factory.GetMessageClass(METHODS[method].input_type)()
        request.CopyFrom(type(request)(**fields) if isinstance(fields, dict) else fields)
        preview, request.validate_only = request.validate_only, False
        if "charges" in request.DESCRIPTOR.fields_by_name:
            control.require_distinct(charge.instrument_id for charge in request.charges)

        request_id = getattr(request, "request_id", "")
        if request_id in self._requests:
            same = self._requests[request_id] == (method, request)
            require(same, "DUPLICATE_REQUEST_ID", "ALREADY_EXISTS")
            return {"receipt": {"repeated": True}}
        claims = _claims(request)
        for claim in claims:
            require(claim not in self._used, f"DUPLICATE_{claim[0].upper()}", "ALREADY_EXISTS")

        book = self.book.copy()
        reply = _rule(method)(book, request) or {}
        for amount in (*book.balances.values(), *(cost for _, cost in book.positions.values())):
            limited(amount)
        if not preview:
            self.book = book
            self.reached.update({method, *book.paths})
            self._used.update(claims)
            if request_id:
                self._requests[request_id] = method, request
        return reply

    def run_slot(self, schedule_id, round_id):
        """Run one slot of a schedule as it stands, or raise Refused."""
        schedule = self.book.round_schedules[schedule_id]
        reply = self.apply(
            "RunPositionFeeRound", schedules.slot_request(self.book, schedule, round_id)
        )
        self.reached[
            "slot on all instruments" if schedule.HasField("all_instruments") else "slot"
        ] += 1
        return reply


def _rule(method):
    name = re.sub(r"(?<=.)([A-Z])", r"_\1", method).lower()
    return next(getattr(rules, name) for rules in _RULES if hasattr(rules, name))


def _claims(request):
    if hasattr(request, "reversal_id"):
        return [("round_id", "", request.reversal_id)]
    scope = getattr(request, "instrument_id", "")
    claims = [
        (name, scope, getattr(request, name)) for name in _ONCE_ONLY if hasattr(request, name)
    ]
    return claims + [("trade_id", "", trade.trade_id) for trade in getattr(request, "trades", ())]
