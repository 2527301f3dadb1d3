"""Records as a stream of CSV, for a download. It needs nothing but the client."""

from collections.abc import Generator
from contextlib import closing
from typing import Unpack

from posfee_gateway.client import Client
from posfee_gateway.client.records import RecordQuery
from posfee_gateway.files.exports import csv_text
from posfee_gateway.files.exports.record_columns import schema_of
from posfee_gateway.files.exports.record_tables import RecordTables


def csv_chunks(client: Client, **query: Unpack[RecordQuery]) -> Generator[bytes, None, None]:
    """What `posfee export records` writes. A refusal is raised before the first chunk."""
    schema = schema_of(query.get("kinds", ()))
    with closing(RecordTables(client).streamed(**query)) as tables:
        chunks = (csv_text.lines(schema, table) for table in tables)
        yield csv_text.header(schema) + next(chunks, b"")
        yield from chunks
