"""Receipts: what each used ID did. They answer retries, and outlive the entries themselves."""

from collections.abc import Iterator
from datetime import datetime

import msgspec
from msgspec import Struct

from posfee_engine.ledger.entries import TRADES, Claim
from posfee_engine.ledger.registers import REMOVED
from posfee_engine.store.connection import Connection
from posfee_engine.store.format import Header
from posfee_engine.store.keys import Keys
from posfee_engine.store.scripts import Script
from posfee_engine.store.trade_log import TradeLog

_PAGE = 500

# One step, or an ID that was claimed anew in between would lose its new receipt.
_FORGET = Script("""#!lua flags=allow-oom
for i = 2, #KEYS do
  local member = ARGV[2 * i - 2]
  local time = redis.call('ZSCORE', KEYS[1], member)
  if time and tonumber(time) <= tonumber(ARGV[1]) then
    redis.call('HDEL', KEYS[i], ARGV[2 * i - 1])
    redis.call('ZREM', KEYS[1], member)
  end
end
""")


class Receipt(Struct, frozen=True, omit_defaults=True):
    fingerprint: str
    time: datetime
    # Both are zero for a preview.
    first_sequence: int = 0
    last_sequence: int = 0
    actor: str = ""
    summary: msgspec.Raw = REMOVED

    @staticmethod
    def of(header: Header) -> "Receipt":
        origin, sequences = header.origin, (header.first_sequence, header.last_sequence)
        return Receipt(origin.fingerprint, origin.time, *sequences, origin.actor, header.summary)


def expiry_member(claim: Claim) -> str:
    return f"{claim.namespace}:{claim.key}"


class Receipts:
    def __init__(self, connection: Connection, keys: Keys, trade_log: TradeLog) -> None:
        self._connection, self._keys, self._trade_log = connection, keys, trade_log

    def get(self, namespace: str, key: str) -> Receipt | None:
        with self._connection.use() as redis:
            data = redis.hget(self._keys.named(namespace), key)
        return None if data is None else msgspec.json.decode(data, type=Receipt)

    def newest_first(self, namespace: str, before: int | None) -> Iterator[tuple[str, Receipt]]:
        """The permanent receipts whose last sequence is below `before`."""
        while True:
            with self._connection.use() as redis:
                top = "+inf" if before is None else f"({before}"
                page = redis.zrevrangebyscore(self._keys.order(namespace), top, "-inf", 0, _PAGE)
            for key in map(bytes.decode, page):
                receipt = self.get(namespace, key)
                assert receipt, f"{namespace} lists {key!r} without a receipt"
                before = receipt.last_sequence
                yield key, receipt
            if len(page) < _PAGE:
                return

    def sequences_of(self, namespace: str, ids: list[str]) -> list[int | None]:
        """For each of an entry's further IDs, such as trade IDs, its entry's last sequence."""
        found = self.in_hash(namespace, ids)
        if namespace == TRADES and ids:
            found |= self._trade_log.find(ids)
        return list(map(found.get, ids))

    def in_hash(self, namespace: str, ids: list[str]) -> dict[str, int]:
        """Those of the IDs that the namespace's hash holds. Of trades, it has only format 1's."""
        if not ids:
            return {}
        with self._connection.use() as redis:
            sequences = redis.hmget(self._keys.named(namespace), ids)
        return {each: int(found) for each, found in zip(ids, sequences, strict=True) if found}

    def forget_before(self, time: datetime) -> None:
        """Drop the receipts that are not permanent and are older than this."""
        cutoff = int(time.timestamp()) - 1
        while True:
            with self._connection.use() as redis:
                due = redis.zrangebyscore(self._keys.expiring, "-inf", cutoff, 0, _PAGE)
            if not due:
                return
            keys, arguments = [self._keys.expiring], [str(cutoff)]
            for member in map(bytes.decode, due):
                namespace, _, key = member.partition(":")
                keys.append(self._keys.named(namespace))
                arguments += [member, key]
            _FORGET.run(self._connection, keys, arguments)
