"""StateService: the state of the world, accounts and round summaries."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypedDict, Unpack

from posfee.v1 import state_pb2 as pb
from posfee_gateway.client import models
from posfee_gateway.client.paging import Period, pages
from posfee_gateway.client.service import ServiceMethods

if TYPE_CHECKING:
    import pyarrow as pa


class AccountQuery(TypedDict, total=False):
    asset_id: str
    order: models.AccountOrder
    id_prefix: str
    page_size: int


@dataclass(frozen=True)
class StateBatch:
    """Some of the ledger's balances or positions."""

    # "balances" or "positions".
    kind: str
    batch: "pa.RecordBatch"
    # The same for every batch of a stream.
    world: models.GetStateOfWorldResponse


class StateMethods(ServiceMethods):
    def get_state_of_world(self) -> models.GetStateOfWorldResponse:
        """Assets, instruments and totals, at one sequence."""
        return self._ask(models.GetStateOfWorldResponse, pb.GetStateOfWorldRequest)

    def stream_state_of_world(self) -> Iterator[models.StreamStateOfWorldResponse]:
        """The same, and then every account. If it breaks off it raises, as it cannot resume."""
        for part in self.stream(pb.StreamStateOfWorldRequest()):
            yield models.StreamStateOfWorldResponse.from_message(part)

    def state_batches(self) -> Iterator[StateBatch]:
        """Every balance and position as Arrow batches, at one sequence. It cannot resume either."""
        import pyarrow as pa  # Only here, as it is slow to load.

        with closing(self.stream(pb.StreamStateBatchesRequest())) as replies:
            world = models.GetStateOfWorldResponse.from_message(next(replies).world)
            for reply in replies:
                batch = pa.ipc.open_stream(reply.arrow_ipc).read_next_batch()
                yield StateBatch(reply.kind, batch, world)

    def list_accounts(
        self, *, page_token: str = "", **query: Unpack[AccountQuery]
    ) -> models.ListAccountsResponse:
        """One page of accounts, by ID or with the nearest to liquidation first."""
        return self._ask(
            models.ListAccountsResponse, pb.ListAccountsRequest, page_token=page_token, **query
        )

    def accounts(self, **query: Unpack[AccountQuery]) -> Iterator[models.Account]:
        """Every matching account, fetched a page at a time."""
        for page in pages(partial(self.list_accounts, **query)):
            yield from page.accounts

    def get_account(
        self, account_id: str, *, include_funds: bool = False
    ) -> models.GetAccountResponse:
        """An account's balances, margins and positions, and the sequence that they include.

        Its funds add what fee schemes hold for it, and what it may withdraw.
        """
        return self._ask(
            models.GetAccountResponse,
            pb.GetAccountRequest,
            account_id=account_id,
            include_funds=include_funds,
        )

    def get_round(self, round_id: str) -> models.Round:
        """One round's summary."""
        return self._ask(models.Round, pb.GetRoundRequest, "round", round_id=round_id)

    def list_rounds(
        self, *, page_size: int = 0, page_token: str = "", **period: Unpack[Period]
    ) -> models.ListRoundsResponse:
        """One page of round summaries, newest first."""
        return self._ask(
            models.ListRoundsResponse,
            pb.ListRoundsRequest,
            page_size=page_size,
            page_token=page_token,
            **period,
        )

    def rounds(self, **period: Unpack[Period]) -> Iterator[models.Round]:
        """Every round, newest first, fetched a page at a time."""
        for page in pages(partial(self.list_rounds, **period)):
            yield from page.rounds
