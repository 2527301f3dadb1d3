"""Parquet files that are read back before they count, and can be read a row group at a time."""

import hashlib
import shutil
from bisect import bisect_left
from pathlib import Path
from typing import Any

import pyarrow as pa

from posfee_engine.ledger.errors import Exhausted
from posfee_engine.maintenance.history import blaming, damage
from posfee_engine.store.disk import RESERVE_BYTES, sync


def write(path: Path, table: pa.Table, group_rows: int, **options: Any) -> None:
    import pyarrow.parquet as pq  # Slow to load, and a restart has no use for it.

    # The embedded server may share this disk, and exits if it cannot write.
    if (free := shutil.disk_usage(path.parent).free) < RESERVE_BYTES + table.nbytes:
        message = f"the archive's disk has only {free >> 20} MiB free; the records stay in Redis"
        raise Exhausted("ARCHIVE_DISK_FULL", message, free_bytes=free)
    with path.open("xb") as file:
        pq.write_table(
            table, file, group_rows, compression="zstd", write_page_checksum=True, **options
        )
    sync(path)
    with blaming("archive", f"{path}, which was just written,"):
        if not read(path).equals(table):
            raise damage("archive", f"{path} does not read back as it was written")


def opened(path: Path) -> Any:
    import pyarrow.parquet as pq

    return pq.ParquetFile(path, page_checksum_verification=True)


def read(path: Path, columns: list[str] | None = None) -> pa.Table:
    # One thread, since a gateway that archives is serving too.
    with opened(path) as file:
        return file.read(columns, use_threads=False)


def first_group_reaching(file: Any, column: str, value: int) -> int:
    """In a file sorted by that column. It is the number of groups if none reaches the value."""
    place, metadata = file.schema.names.index(column), file.metadata

    def greatest(group: int) -> int:
        return int(metadata.row_group(group).column(place).statistics.max)

    return bisect_left(range(file.num_row_groups), value, key=greatest)


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
