"""The names of one ledger's keys. They share a hash tag, so a Cluster keeps them on one shard."""

import re

from posfee_engine.ledger.errors import Invalid

_LEDGER_NAME = re.compile(r"[A-Za-z0-9_.-]{1,64}")


class Keys:
    def __init__(self, ledger_name: str) -> None:
        if not _LEDGER_NAME.fullmatch(ledger_name):
            raise Invalid("ledger", "must be 1 to 64 letters, digits, dots, dashes or underscores")
        self.ledger_name = ledger_name
        self.prefix = f"posfee:{{{ledger_name}}}:"
        self.head = self.named("head")
        self.journal = self.named("journal")
        self.snapshots = self.named("snapshots")
        self.archive = self.named("archive")
        self.consumers = self.named("consumers")
        self.archived_ids = self.named("archived_ids")
        self.trade_log = self.named("trade_log")
        self.holds = self.named("holds")
        self.restore = self.named("restore")
        self.expiring = self.named("expiring")
        self.lease = self.named("lease")
        self.probe = self.named("probe")

    def named(self, name: str) -> str:
        """A readable register's hash, or the hash of a namespace of IDs."""
        return self.prefix + name

    def order(self, namespace: str) -> str:
        return f"{self.prefix}{namespace}:order"

    def chunk(self, name: str) -> str:
        return f"{self.prefix}chunk:{name}"
