"""An audit's check that the IDs which Redis holds as used are those that the entries used."""

from array import array
from collections import Counter
from datetime import datetime, timedelta

import numpy as np

from posfee_engine.ledger.entries import TRADES
from posfee_engine.ledger.limits import REQUEST_ID_LIFETIME
from posfee_engine.maintenance.history import bad_entry, damage
from posfee_engine.maintenance.moment import Moment, used_ids
from posfee_engine.store import inventory
from posfee_engine.store.format import Header, StoredTable, read_table
from posfee_engine.store.journal import Journal
from posfee_engine.store.receipts import Receipt

_CLOCK_SKEW = timedelta(hours=1)


class IdCheck:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        # Eight bytes for each ID that an entry used, as there may be many millions.
        self._seen = array("q")
        # The last sequence of each entry in Redis that has an item in the trade log.
        self._logged = array("q")
        # By namespace and last sequence, how many lasting IDs each archived entry used.
        self._archived: Counter[tuple[str, int]] = Counter()

    def check_claim(self, header: Header, now: datetime) -> None:
        journal, claim = self._journal, header.origin.claim
        if claim is None:
            return
        self._note(claim.namespace, claim.key, header)
        if _may_be_forgotten(header, now) and not claim.permanent:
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
        """The IDs that outlive it. A long list is not in the archive, so it is counted."""
        if header.origin.claim and header.origin.claim.permanent:
            self.check_claim(header, now)
        if not _may_be_forgotten(header, now):
            self._check_trade_log(header)
        for stored in header.keys:
            if stored.name != TRADES:
                self._archived[stored.name, header.last_sequence] += stored.rows
                if not stored.chunks:
                    self._check_table(header, stored)

    def check_further_ids(self, header: Header) -> None:
        self._check_trade_log(header)
        for stored in header.keys:
            if stored.sha256:
                self._logged.append(header.last_sequence)
            else:
                self._check_table(header, stored)

    def check_no_others(self, moment: Moment) -> None:
        """An ID that no entry used would have a sound write refused as a repeat."""
        self._check_no_other_items(moment)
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

    def _check_trade_log(self, header: Header) -> None:
        if problem := self._journal.trade_log.problem_with(header):
            raise bad_entry(header, "ids", problem)

    def _check_no_other_items(self, moment: Moment) -> None:
        found = self._journal.trade_log.sequences(moment.marker.sequence, moment.head.sequence)
        if len(others := np.setdiff1d(np.fromiter(found, np.int64), self._logged)):
            sequence, where = int(others[0]), self._journal.keys.trade_log
            message = f"{where} holds trade IDs at sequence {sequence}, which no entry used"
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


def _may_be_forgotten(header: Header, now: datetime) -> bool:
    return now - header.origin.time > REQUEST_ID_LIFETIME - _CLOCK_SKEW
