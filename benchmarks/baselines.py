"""The usual ways to run a round, and the floor under any way.

The baselines get the easy part of the job: they take each fee from a balance and write a record,
with no margin check, no draw on profit and no liquidation.
"""

import math
import os
import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from benchmarks.book import Book
from benchmarks.timing import expect
from posfee_engine.ledger.decimals import format_decimal
from tests.support.rig import run

FLOOR_BYTES_PER_POSITION = 28

_SCHEMA = """
CREATE TABLE accounts (id int PRIMARY KEY, balance bigint NOT NULL) WITH (fillfactor = 50);
CREATE TABLE positions (instrument int, account int, size bigint NOT NULL,
                        PRIMARY KEY (instrument, account) INCLUDE (size));
CREATE TABLE records (sequence bigint PRIMARY KEY, round int NOT NULL, account int NOT NULL,
                      instrument int NOT NULL, size bigint NOT NULL, amount bigint NOT NULL);
CREATE INDEX by_account ON records (account);
"""

_STATEMENT = """
WITH steps (instrument, old, new) AS (VALUES {steps}),
fees AS MATERIALIZED (
  SELECT account, instrument, size,
         (round(new * abs(size)) - round(old * abs(size)))::bigint AS amount
  FROM positions JOIN steps USING (instrument)),
charged AS (
  UPDATE accounts SET balance = balance - owed
  FROM (SELECT account, sum(amount)::bigint AS owed FROM fees GROUP BY account) AS totals
  WHERE id = account)
INSERT INTO records
SELECT {first} + row_number() OVER (), {round}, account, instrument, size, amount FROM fees;
"""

# It has no index to keep up, knows accounts by number, and may work out a fee in floats.
_DUCKDB_ROUND = """
BEGIN;
INSERT INTO records
SELECT {round}, account, instrument, size,
       (new * abs(size))::BIGINT - (old * abs(size))::BIGINT
FROM positions JOIN (VALUES {steps}) AS steps (instrument, old, new) USING (instrument);
UPDATE accounts SET balance = balance - owed
FROM (SELECT account, sum(amount)::BIGINT AS owed FROM records GROUP BY account)
WHERE id = account;
COMMIT;
"""

# Lua's numbers are doubles, so this one is also excused from being exact.
_SCRIPT = """
for i = 3, #KEYS do
  local old, new = tonumber(ARGV[2 * i - 5]), tonumber(ARGV[2 * i - 4])
  local held = redis.call('HGETALL', KEYS[i])
  for at = 1, #held, 2 do
    local size = math.abs(tonumber(held[at + 1]))
    local fee = math.floor(new * size + 0.5) - math.floor(old * size + 0.5)
    redis.call('HINCRBY', KEYS[1], held[at], string.format('%d', -fee))
    redis.call('XADD', KEYS[2], '*', 'a', held[at], 'i', i, 's', held[at + 1], 'f', fee)
  end
end
"""


def cumulative_rates(book: Book, round_number: int) -> list[tuple[str, str]]:
    """For each instrument, the units that a contract has paid before and after this round."""
    found = []
    for each in range(book.instruments):
        rates = [Fraction(book.rate(earlier, each)) for earlier in range(round_number + 1)]
        before, after = (sum(part) * book.contract_value(each) for part in (rates[:-1], rates))
        found.append((format_decimal(before), format_decimal(after)))
    return found


def _steps(book: Book, round_number: int, sql_type: str) -> str:
    rates = enumerate(cumulative_rates(book, round_number))
    return ", ".join(f"({n}, {old}::{sql_type}, {new}::{sql_type})" for n, (old, new) in rates)


class Baseline(ABC):
    @abstractmethod
    def prepare(self) -> None:
        """Get ready for a round. This is not timed."""

    @abstractmethod
    def round(self, number: int) -> None: ...

    def agrees_with(self, fees: int) -> bool:
        """Whether its last round took these units in all, if it keeps a total."""
        return True


class DuckDB(Baseline):
    """It runs in this process, on every core."""

    def __init__(self, file: Path, book: Book, *, tuned: bool = True) -> None:
        # Tuned, a commit only has to be durable. The checkpoint comes later, and is not timed.
        config: dict[str, Any] = {"checkpoint_threshold": "16GB"} if tuned else {}
        self._database = duckdb.connect(file, config=config)
        self._book, columns = book, book.columns
        held = {"account": columns.account, "instrument": columns.instrument, "size": columns.size}
        self._database.register("held", pa.table(held))
        funds = {"id": np.arange(book.accounts), "balance": columns.balance}
        self._database.register("funds", pa.table(funds))
        self._database.execute(
            """
            CREATE TABLE accounts AS SELECT id::INT AS id, balance FROM funds;
            CREATE TABLE positions AS
            SELECT account::INT AS account, instrument::INT AS instrument, size
            FROM held ORDER BY instrument, account;
            CREATE TABLE records
            (round INT, account INT, instrument INT, size BIGINT, amount BIGINT)
            """
        )

    def prepare(self) -> None:
        self._database.execute("TRUNCATE records; CHECKPOINT")

    def round(self, number: int) -> None:
        steps = _steps(self._book, number, "DOUBLE")
        self._database.execute(_DUCKDB_ROUND.format(steps=steps, round=number))

    def agrees_with(self, fees: int) -> bool:
        ((total,),) = self._database.execute("SELECT sum(amount) FROM records").fetchall()
        return math.isclose(total, fees, rel_tol=1e-6)

    def close(self) -> None:
        self._database.close()


class Postgres(Baseline):
    def __init__(self, binaries: Path, folder: Path, book: Book) -> None:
        self._binaries, self._folder, self._book = binaries, folder, book

    def run(self, program: str, *arguments: str, text: str = "") -> str:
        # PostgreSQL refuses to run as root.
        user = "postgres" if os.geteuid() == 0 else None
        command = [str(self._binaries / program), *arguments]
        done = run(*command, cwd=self._folder, user=user, input=text, timeout=1_200)
        expect(f"the exit status after {done.stderr!r}", done.returncode, 0)
        return str(done.stdout)

    def sql(self, text: str) -> str:
        options = "-XAtq", "-vON_ERROR_STOP=1", f"-h{self._folder}", "-Ubench", "postgres"
        return self.run("psql", *options, text=text).strip()

    def load(self) -> None:
        columns = self._book.columns
        order = np.lexsort((columns.account, columns.instrument))
        positions = (
            each[order].tolist() for each in (columns.instrument, columns.account, columns.size)
        )
        self.sql(_SCHEMA)
        for table, rows in (
            ("accounts", enumerate(columns.balance.tolist())),
            ("positions", zip(*positions, strict=True)),
        ):
            lines = "".join("\t".join(map(str, row)) + "\n" for row in rows)
            self.sql(f"COPY {table} FROM STDIN;\n{lines}\\.\n")

    def prepare(self) -> None:
        """Give each round the best case: no earlier records, no dead rows, no checkpoint due."""
        self.sql("TRUNCATE records; VACUUM ANALYZE; CHECKPOINT;")

    def round(self, number: int) -> None:
        steps = _steps(self._book, number, "numeric")
        self.sql(_STATEMENT.format(steps=steps, first=number * self._book.positions, round=number))

    def agrees_with(self, fees: int) -> bool:
        return int(self.sql("SELECT sum(amount) FROM records;")) == fees


def postgres_binaries() -> Path | None:
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = found[-1] if found else shutil.which("initdb")
    return Path(initdb).resolve().parent if initdb else None


@contextmanager
def postgres(book: Book) -> Iterator[Postgres | None]:
    """A throwaway cluster on a private socket, or None if PostgreSQL is not installed."""
    if not (binaries := postgres_binaries()):
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        if os.geteuid() == 0:
            shutil.chown(folder, "postgres")
        server = Postgres(binaries, Path(folder), book)
        server.run("initdb", "-Ddata", "-Ubench", "-Atrust", "--no-locale")
        settings = "shared_buffers=2GB work_mem=512MB max_wal_size=16GB wal_buffers=64MB jit=off"
        options = " ".join(f"-c {each}" for each in ("listen_addresses=", *settings.split()))
        server.run("pg_ctl", "-Ddata", "-llog", "-w", "-o", f"-k {folder} {options}", "start")
        try:
            server.load()
            yield server
        finally:
            server.run("pg_ctl", "-Ddata", "-mimmediate", "stop")


class Lua(Baseline):
    def __init__(self, redis: Any, book: Book) -> None:
        self._redis, self._book = redis, book
        held = [f"lua:positions:{each}" for each in range(book.instruments)]
        self._keys = ["lua:balances", "lua:records", *held]
        columns = book.columns
        self._fill("lua:balances", list(range(book.accounts)), columns.balance.tolist())
        for each, key in enumerate(held):
            rows = columns.instrument == each
            self._fill(key, columns.account[rows].tolist(), columns.size[rows].tolist())

    def _fill(self, key: str, accounts: list[int], values: list[int]) -> None:
        ids = map(self._book.account_id, accounts)
        self._redis.hset(key, mapping=dict(zip(ids, values, strict=True)))

    def prepare(self) -> None:
        self._redis.delete("lua:records")

    def round(self, number: int) -> None:
        rates = [rate for pair in cumulative_rates(self._book, number) for rate in pair]
        self._redis.eval(_SCRIPT, len(self._keys), *self._keys, *rates)


class Floor(Baseline):
    """Only the durable write, in pipelined pieces of 1 MiB."""

    def __init__(self, redis: Any, book: Book) -> None:
        self._redis = redis
        self._data = memoryview(os.urandom(FLOOR_BYTES_PER_POSITION * book.positions))

    def prepare(self) -> None:
        """Each round writes new keys, as posfee's does."""

    def round(self, number: int) -> None:
        with self._redis.pipeline(transaction=False) as pipeline:
            for start in range(0, len(self._data), 1 << 20):
                pipeline.set(f"floor:{number}:{start}", self._data[start : start + (1 << 20)])
            pipeline.execute()
