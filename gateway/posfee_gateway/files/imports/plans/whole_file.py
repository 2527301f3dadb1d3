"""A file that the ledger knows as a whole.

Its batches go under request IDs that are made from its values, or from --id, and are remembered for
good. So the gateway itself knows how far an earlier run got.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile

from posfee_engine.ledger.errors import Refused
from posfee_gateway.client import AlreadyExists
from posfee_gateway.client.models import Receipt
from posfee_gateway.files.imports import spool
from posfee_gateway.files.imports.columns import Chunk
from posfee_gateway.files.imports.job import Job, Plan, Sending


class WholeFile:
    def __init__(self, job: Job) -> None:
        self._job = job
        self.identity = f"id:{job.options.name}" if job.options.name else job.identity.values
        # One more than the file has, to notice a longer file that went under the same name.
        ids = [self._request_id(number) for number in range(job.spool.batch_count + 1)]
        used = job.client.find_requests(ids)
        # Of the batches that an earlier run has sent.
        self.receipts: list[Receipt] = [used[each] for each in takewhile(used.__contains__, ids)]
        if len(self.receipts) == len(ids):
            raise self.taken()

    @property
    def is_whole(self) -> bool:
        return len(self.receipts) == self._job.spool.batch_count

    def sent_batches(self) -> Iterator[Chunk]:
        return self._job.spool.batches(stop=len(self.receipts))

    def unsent_batches(self) -> Iterator[Chunk]:
        return self._job.spool.batches(start=len(self.receipts))

    def was_sent_as(self, forms: Callable[[Chunk], Sequence[Chunk]]) -> bool:
        """Whether each batch that was sent had the content of one of this file's, in some form."""
        job = self._job
        for number, batch in enumerate(self.sent_batches()):
            if not any(self._is_repeat(number, form) for form in forms(batch)):
                return False
            job.progress("resuming", (number + 1) / job.spool.batch_count)
        return True

    def rest(self, first_batch: Callable[[Chunk], Chunk] = lambda batch: batch) -> Plan:
        job, done = self._job, len(self.receipts)
        job.report.already_imported = min(done * spool.BATCH_ROWS, job.spool.rows)
        job.report.imported_at = self.receipts[0].time if done else None
        sendings = (
            Sending(
                list(batch.rows),
                job.kind.request(
                    batch if number else first_batch(batch),
                    request_id=self._request_id(number),
                    **job.request_options(),
                ),
            )
            for number, batch in enumerate(self.unsent_batches(), done)
        )
        return Plan(job.spool.rows - job.report.already_imported, sendings)

    def taken(self, how: str = "in another order", way: str = "give a new --id") -> Refused:
        name = self._job.options.name
        if name:
            earlier, way = f"another file has been imported as {name!r}", "give a new --id"
        else:
            earlier = f"these same rows were imported at {self.time}, but {how}"
        message = f"{earlier}; nothing was changed. To import these too, {way}"
        return Refused("ALREADY_IMPORTED", message)

    @property
    def time(self) -> str:
        return f"{self.receipts[0].time:%Y-%m-%dT%H:%M:%SZ}"

    def _is_repeat(self, number: int, batch: Chunk) -> bool:
        request = self._job.kind.request(
            batch, request_id=self._request_id(number), validate_only=True
        )
        try:
            return bool(self._job.client.call(request).receipt.repeated)
        except AlreadyExists:
            return False

    def _request_id(self, number: int) -> str:
        return f"keep:import:{self._job.kind.name}:{self.identity}:{number}"
