"""An audit's check that the hashes of used IDs say what the entries say."""

from array import array
from collections import Counter
from datetime import datetime, timedelta

import numpy as np

from posfee_engine.ledger.limits import REQUEST_ID_LIFETIME
from posfee_engine.maintenance.history import bad_entry, damage
from posfee_engine.maintenance.moment import Moment, used_ids
from posfee_engine.store import inventory
from posfee_engine.store.archive import FORGOTTEN_NAMESPACES
from posfee_engine.store.format import Header, StoredTable, read_table
from posfee_engine.store.journal import Journal
from posfee_engine.store.receipts import Receipt

_CLOCK_SKEW = timedelta(hours=1)


class IdCheck:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        # Eight bytes for each ID that an entry used, as there may be many millions.
        self._seen = array("q")
        # By namespace and last sequence, how many lasting IDs each archived entry used.
        self._archived: Counter[tuple[str, int]] = Counter()

    def check_claim(self, header: Header, now: datetime) -> None:
        journal, claim = self._journal, header.origin.claim
        if claim is None:
            return
        self._note(claim.namespace, claim.key, header)
        may_be_forgotten = now - header.origin.time > REQUEST_ID_LIFETIME - _CLOCK_SKEW
        if may_be_forgotten and not claim.permanent:
            return
        receipt = journal.receipts.get(claim.namespace, claim.key)
        if receipt != Receipt.of(header):
            state = "a wrong" if receipt else "no"
            where = journal.keys.named(claim.namespace)
            raise bad_entry(header, "ids", f"has {state} receipt in {where}")
        if claim.permanent:
            order = journal.keys.order(claim.namespace)
            if inventory.scores(journal, order, [claim.key.encode()]) != [header.last_sequence]:
                raise bad_entry(header, "ids", f"is not at its place in {order}")

    def check_archived(self, header: Header, now: datetime) -> None:
        """The IDs that are kept for good. A long list is not in the archive, so it is counted."""
        if header.origin.claim and header.origin.claim.permanent:
            self.check_claim(header, now)
        for stored in header.keys:
            if stored.name not in FORGOTTEN_NAMESPACES:
                self._archived[stored.name, header.last_sequence] += stored.rows
                if not stored.chunks:
                    self._check_table(header, stored)

    def check_further_ids(self, header: Header) -> None:
        for stored in header.keys:
            self._check_table(header, stored)

    def check_no_others(self, moment: Moment) -> None:
        """An ID that no entry used would have a sound write refused as a repeat."""
        seen = np.sort(np.array(self._seen, np.int64))
        for namespace, rows in used_ids(self._journal, moment.head.sequence):
            for key, _, sequence in rows:
                if (namespace, sequence) in self._archived:
                    self._archived[namespace, sequence] -= 1
                mark = hash((namespace, key, sequence))
                known = seen.searchsorted(mark) < seen.searchsorted(mark, "right")
                if sequence > moment.marker.sequence and not known:
                    where, used = self._journal.keys.named(namespace), key.decode(errors="replace")
                    message = f"{where} holds {used!r}, which no entry at sequence {sequence} used"
                    raise damage("ids", message, sequence)
        for (namespace, sequence), lacking in self._archived.items():
            if lacking > 0:
                where = self._journal.keys.named(namespace)
                message = (
                    f"{where} lacks {lacking} of the IDs that the entry at sequence {sequence} used"
                )
                raise damage("ids", message, sequence)

    def _check_table(self, header: Header, stored: StoredTable) -> None:
        journal, where = self._journal, self._journal.keys.named(stored.name)
        for table in read_table(stored, journal.fetch):
            ids = table.text("id")
            sequences = journal.receipts.sequences_of(stored.name, ids)
            for used, sequence in zip(ids, sequences, strict=True):
                if sequence != header.last_sequence:
                    raise bad_entry(header, "ids", f"used {used!r}, and {where} does not say so")
                self._note(stored.name, used, header)

    def _note(self, namespace: str, key: str, header: Header) -> None:
        self._seen.append(hash((namespace, key.encode(), header.last_sequence)))
