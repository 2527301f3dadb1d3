"""The parts that many replies share."""

from typing import Any, TypeVar

import msgspec
from google.protobuf.json_format import ParseDict
from google.protobuf.message import Message

from posfee.v1.ledger_pb2 import Receipt as ReceiptMessage
from posfee.v1.rounds_pb2 import Round
from posfee_engine.engine import Outcome
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.registers import to_json
from posfee_engine.rules.rounds.reversal import REVERSALS
from posfee_engine.store.receipts import Receipt

M = TypeVar("M", bound=Message)

# A default client refuses a message past 4 MiB.
MESSAGE_BYTES = 3 << 20


def receipt_of(outcome: Outcome) -> ReceiptMessage:
    receipt = outcome.receipt
    message = ReceiptMessage(
        first_sequence=receipt.first_sequence,
        last_sequence=receipt.last_sequence,
        repeated=outcome.entry is None,
    )
    message.time.FromDatetime(receipt.time)
    return message


def round_of(round_id: str, receipt: Receipt, ledger: Ledger | None = None) -> Round:
    """With the ledger, a round that has been reversed since shows its reversal."""
    reversal_id = ledger.registers.get(REVERSALS, round_id) if ledger else None
    message = Round(
        round_id=round_id,
        reversal_id=reversal_id or "",
        actor=receipt.actor,
        validate_only=not receipt.last_sequence,
        first_sequence=receipt.first_sequence,
        last_sequence=receipt.last_sequence,
    )
    message.time.FromDatetime(receipt.time)
    return filled(message, msgspec.json.decode(receipt.summary))


def filled(message: M, values: Any) -> M:
    """Fill a message from a summary or a setting whose fields have the same names."""
    return ParseDict(msgspec.json.decode(to_json(values)) or {}, message)
