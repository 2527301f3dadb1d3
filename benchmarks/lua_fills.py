"""The yardstick for batches of fills: a Lua script that stores them and decides nothing."""

from collections.abc import Sequence
from typing import Any

import msgspec

from benchmarks.book import Book
from benchmarks.timing import expect, timed
from posfee.v1.trade_fees_pb2 import Trade

# It works out no fee, no profit and no margin: every amount is handed to it, ready to add.
_SCRIPT = """
local call, stored = redis.call, 0
for _, fill in ipairs(cmsgpack.unpack(ARGV[1])) do
  local id, buyer, seller, long, short, size, minus_size, cost, minus_cost, paid, got = unpack(fill)
  if call('SADD', 'trades', id) == 1 then
    call('HINCRBY', 'sizes', long, size)
    call('HINCRBY', 'sizes', short, minus_size)
    call('HINCRBY', 'costs', long, cost)
    call('HINCRBY', 'costs', short, minus_cost)
    call('HINCRBY', 'balances', buyer, paid)
    call('HINCRBY', 'balances', seller, got)
    call('XADD', 'records', '*', 't', id, 'b', long, 's', seller, 'q', size, 'c', cost)
    stored = stored + 1
  end
end
return stored
"""


class LuaFills:
    def __init__(self, redis: Any, book: Book) -> None:
        self._redis, self._script = redis, redis.script_load(_SCRIPT)
        columns = book.columns
        held = zip(columns.account.tolist(), columns.instrument.tolist(), strict=True)
        positions = [f"{book.account_id(who)}:{book.instrument_id(what)}" for who, what in held]
        for key in ("sizes", "costs"):
            redis.hset(key, mapping=dict(zip(positions, columns.size.tolist(), strict=True)))
        accounts = map(book.account_id, range(book.accounts))
        redis.hset("balances", mapping=dict(zip(accounts, columns.balance.tolist(), strict=True)))

    def time(self, trades: Sequence[Trade]) -> float:
        batch = msgspec.msgpack.encode([_prepared(trade) for trade in trades])
        return timed(
            lambda: expect("fills stored", self._redis.evalsha(self._script, 0, batch), len(trades))
        )


def _prepared(trade: Trade) -> list[str]:
    parties = trade.buyer_account_id, trade.seller_account_id
    cost = round(trade.size * float(trade.price) * 10**6)
    amounts = trade.size, -trade.size, cost, -cost, -cost // 500, cost // 4_000
    positions = (f"{party}:{trade.instrument_id}" for party in parties)
    return [trade.trade_id, *parties, *positions, *map(str, amounts)]
