"""ImportService: which rows of a file have been applied."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress

from posfee.v1 import imports_pb2 as pb
from posfee_gateway.client import models
from posfee_gateway.client.model import build
from posfee_gateway.client.service import ServiceMethods

# The most that one call takes.
_ACCOUNTS_PER_CALL, _REQUESTS_PER_CALL = 100_000, 1_000


class ImportMethods(ServiceMethods):
    def check_adjustments(
        self, adjustments: Iterable[models.Adjustment]
    ) -> Sequence[models.RowState]:
        """For each, whether its `adjustment_id` is new, applied, or used with other values."""
        request = pb.CheckAdjustmentsRequest
        return self._ask(models.CheckAdjustmentsResponse, request, adjustments=adjustments).states

    def check_trades(self, trades: Iterable[models.Trade]) -> Sequence[models.RowState]:
        """The same for trades. An ID that the ledger has forgotten since archiving reads as new."""
        return self._ask(models.CheckTradesResponse, pb.CheckTradesRequest, trades=trades).states

    def find_accounts(self, account_ids: Iterable[str]) -> set[str]:
        """Those of these accounts that exist."""
        found: set[str] = set()
        for ids in _parts(account_ids, _ACCOUNTS_PER_CALL):
            found.update(compress(ids, self.call(pb.FindAccountsRequest(account_ids=ids)).exists))
        return found

    def find_requests(self, request_ids: Iterable[str]) -> dict[str, models.Receipt]:
        """The receipt of each of these request IDs that has been used."""
        return {
            each.request_id: models.Receipt.from_message(each.receipt)
            for ids in _parts(request_ids, _REQUESTS_PER_CALL)
            for each in self.call(build(pb.FindRequestsRequest, request_ids=ids)).requests
        }

    def overwrites(
        self, *, after_sequence: int = 0, through_sequence: int = 0
    ) -> Iterator[models.Overwrite]:
        """What `set_positions` wrote between two sequences, archived or not."""
        between = {"after_sequence": after_sequence, "through_sequence": through_sequence}
        for reply in self.stream(build(pb.StreamOverwritesRequest, **between)):
            yield from map(models.Overwrite.from_message, reply.overwrites)


def _parts(ids: Iterable[str], size: int) -> Iterator[list[str]]:
    listed = list(ids)
    return (listed[start : start + size] for start in range(0, len(listed), size))
