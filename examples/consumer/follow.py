"""Copy posfee's records into SQLite, each exactly once, however often this program is killed.

    python examples/consumer/follow.py books.db --follow

The records, the balances that they add up to, and the cursor that says how far we have got are
written in one transaction. So after a crash the database holds all of a batch or none of it, and
the cursor says where to go on. The same works in PostgreSQL, or any database with transactions.

It reads POSFEE_TARGET, POSFEE_TOKEN and POSFEE_TLS_CA, as the command line does.
"""

import argparse
import decimal
import json
import os
import sqlite3
import sys
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from decimal import Decimal

from google.protobuf.json_format import MessageToDict

from posfee.v1.records_pb2 import Record, StreamRecordsResponse
from posfee_gateway.client import Client, ClientError

# Amounts are text, because SQLite would turn a decimal number into a float.
SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
CREATE TABLE IF NOT EXISTS records (
    sequence INTEGER PRIMARY KEY, time TEXT, kind TEXT, round_id TEXT,
    account_id TEXT, asset_id TEXT, balance_change TEXT, details TEXT
);
CREATE TABLE IF NOT EXISTS balances (
    account_id TEXT, asset_id TEXT, balance TEXT, PRIMARY KEY (account_id, asset_id)
);
CREATE TABLE IF NOT EXISTS cursor (id INTEGER PRIMARY KEY, sequence INTEGER, entry_hash TEXT);
INSERT OR IGNORE INTO cursor VALUES (1, 0, '');
"""


def copy(client: Client, database: sqlite3.Connection, *, follow: bool, consumer_id: str) -> int:
    """Store every record after the cursor, and return the last sequence."""
    sequence: int
    sequence, entry_hash = database.execute("SELECT sequence, entry_hash FROM cursor").fetchone()

    def acknowledge() -> None:
        # Only what is committed, since the gateway may archive whatever has been acknowledged.
        if consumer_id:
            client.acknowledge_records(consumer_id, sequence)

    acknowledge()
    # With the hash, the gateway refuses to go on if its history is not the one that we copied.
    for batch in client.record_messages(
        after_sequence=sequence, after_entry_hash=entry_hash, follow=follow
    ):
        store(database, batch, after=sequence)
        sequence = batch.records[-1].sequence
        acknowledge()
    return sequence


def store(database: sqlite3.Connection, batch: StreamRecordsResponse, after: int) -> None:
    """One transaction for the cursor, the records and the balances."""
    with database:
        moved = database.execute(
            "UPDATE cursor SET sequence = ?, entry_hash = ? WHERE sequence = ?",
            (batch.records[-1].sequence, batch.entry.entry_hash, after),
        )
        if not moved.rowcount:
            sys.exit("error: another copy of this program is writing to the database")
        add_to_balances(database, batch.records)
        rows = map(row_of, batch.records)
        database.executemany("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)


def row_of(record: Record) -> tuple[object, ...]:
    # A kind from a later release has no name here, and its balance change counts all the same.
    kind = record.WhichOneof("kind")
    details = MessageToDict(getattr(record, kind), preserving_proto_field_name=True) if kind else {}
    return (
        *(record.sequence, record.time.ToJsonString(), kind, record.round_id),
        *(record.account_id, record.asset_id, record.balance_change, json.dumps(details)),
    )


def add_to_balances(database: sqlite3.Connection, records: Sequence[Record]) -> None:
    changes: dict[tuple[str, str], Decimal] = defaultdict(Decimal)
    for record in records:
        if record.account_id and record.asset_id:
            changes[record.account_id, record.asset_id] += Decimal(record.balance_change)
    for key, change in changes.items():
        query = "SELECT balance FROM balances WHERE account_id = ? AND asset_id = ?"
        (before,) = database.execute(query, key).fetchone() or (0,)
        balance = f"{Decimal(before) + change:f}"
        database.execute("INSERT OR REPLACE INTO balances VALUES (?, ?, ?)", (*key, balance))


def main() -> None:
    parser = argparse.ArgumentParser(description="Copy posfee's records into SQLite.")
    parser.add_argument("database", help="the SQLite file; it is made if it does not exist")
    parser.add_argument("--follow", action="store_true", help="stay, and copy new records too")
    parser.add_argument("--consumer", default="", help="a registered consumer to acknowledge for")
    options = parser.parse_args()

    # Python keeps 28 digits by default, and an amount may have 39.
    decimal.getcontext().prec = 60
    try:
        with (
            Client(
                os.environ.get("POSFEE_TARGET", "127.0.0.1:50051"),
                token=os.environ.get("POSFEE_TOKEN"),
                tls_ca=os.environ.get("POSFEE_TLS_CA"),
            ) as client,
            closing(sqlite3.connect(options.database)) as database,
        ):
            database.executescript(SCHEMA)
            last = copy(client, database, follow=options.follow, consumer_id=options.consumer)
    except ClientError as error:
        sys.exit(f"error: {error} ({error.reason})")
    print(f"{options.database} has every record up to {last}.")


if __name__ == "__main__":
    main()
