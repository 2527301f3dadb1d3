"""Loading a backup into an empty ledger, wholly or not at all."""

from pathlib import Path

from posfee_engine.maintenance.backup_file import Contents, reading
from posfee_engine.store.journal import Journal
from posfee_engine.store.preflight import check_server
from posfee_engine.store.restoring import fill


def restore(journal: Journal, path: Path) -> Contents:
    with reading(path) as (contents, parts):
        check_server(journal.connection)
        fill(journal, parts)
    return contents
