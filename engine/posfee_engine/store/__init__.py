"""Redis as the system of record: the journal, snapshots, their format and the embedded server."""
