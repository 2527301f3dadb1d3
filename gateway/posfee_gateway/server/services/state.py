"""StateService: the state of the world, accounts and round summaries."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from enum import StrEnum

from posfee.v1 import state_pb2 as pb
from posfee.v1.rounds_pb2 import Round
from posfee.v1.state_pb2_grpc import StateServiceServicer
from posfee_engine.ledger.draft import not_found
from posfee_engine.ledger.entries import ROUNDS
from posfee_engine.ledger.instruments import Asset
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.limits import MAX_SYSTEM_ID_BYTES
from posfee_engine.records.arrow import finest_places
from posfee_engine.state.directory import accounts_by_id
from posfee_engine.state.pinned import Pin
from posfee_engine.state.risk import Rankings, Standing
from posfee_engine.state.sheets import sheets
from posfee_engine.store.format import Head
from posfee_engine.store.receipts import Receipt
from posfee_gateway.server.services.base import Context, Runtime, Service, find_account
from posfee_gateway.server.wire import paging, state
from posfee_gateway.server.wire.columns import made_ahead
from posfee_gateway.server.wire.fields import Fields
from posfee_gateway.server.wire.replies import MESSAGE_BYTES, round_of
from posfee_gateway.server.wire.world import World

# What a reader holds at a time. A message takes far more memory for a row than a batch does.
_MESSAGE_SHEET_ROWS, _BATCH_SHEET_ROWS = 16_000, 80_000


class _Order(StrEnum):
    ID = "ID"
    RISK = "RISK"


class StateService(Service, StateServiceServicer):
    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime)
        self._world: World | None = None
        self._rankings = Rankings(self.engine)

    def GetStateOfWorld(
        self, request: pb.GetStateOfWorldRequest, context: Context
    ) -> pb.GetStateOfWorldResponse:
        with self.engine.reading() as (ledger, head):
            return self._world_at(ledger, head)

    def StreamStateOfWorld(
        self, request: pb.StreamStateOfWorldRequest, context: Context
    ) -> Iterator[pb.StreamStateOfWorldResponse]:
        with self._pinned() as (pin, world):
            # The first message has the same fields, under the same numbers.
            first = pb.StreamStateOfWorldResponse.FromString(world.SerializeToString())
            yield first
            for sheet in sheets(pin, _MESSAGE_SHEET_ROWS):
                for part in sheet.split(state.ROWS_PER_MESSAGE):
                    yield state.accounts_response(part, pin.ledger, first.sequence)

    def StreamStateBatches(
        self, request: pb.StreamStateBatchesRequest, context: Context
    ) -> Iterator[pb.StreamStateBatchesResponse]:
        with self._pinned() as (pin, world):
            places = finest_places(pin.assets)
            yield pb.StreamStateBatchesResponse(sequence=world.sequence, world=world)
            yield from made_ahead(
                reply
                for sheet in sheets(pin, _BATCH_SHEET_ROWS)
                for reply in state.batch_responses(sheet, pin.ledger, world.sequence, places)
            )

    def ListAccounts(
        self, request: pb.ListAccountsRequest, context: Context
    ) -> pb.ListAccountsResponse:
        fields = Fields(request)
        by_risk = fields.choice("order", _Order, _Order.ID) is _Order.RISK
        prefix, page_size = _prefix(fields), paging.page_size(fields)
        asset = self._listed_asset(fields, required=by_risk)
        reply = pb.ListAccountsResponse()
        # Each account's ID, and the place for a page that starts after it.
        found: list[tuple[str, object]]
        if by_risk and asset:
            sequence, after = paging.place_in(fields, tuple[int, Standing]) or (0, None)
            ranking = self._rankings.get(asset, prefix, sequence)
            reply.account_count, reply.ranked_at_sequence = len(ranking.accounts), ranking.sequence
            reply.accounts_below_maintenance = ranking.below_maintenance
            reply.accounts_needing_margin = ranking.needing_margin
            standings = ranking.page(after, page_size + 1)
            found = [(each.account_id, (ranking.sequence, each)) for each in standings]
        else:
            last = paging.place_in(fields, str) or ""
            ids, reply.account_count = accounts_by_id(
                self.engine, asset, prefix, last, page_size + 1
            )
            found = [(each, each) for each in ids]

        with self.engine.reading() as (ledger, head):
            reply.sequence, size = head.sequence, 0
            for count, (account_id, _) in enumerate(found):
                account = state.account_message(ledger, ledger.accounts.index[account_id], asset)
                size += account.ByteSize()
                if count and (count == page_size or size > MESSAGE_BYTES):
                    reply.next_page_token = paging.next_token(fields, found[count - 1][1])
                    break
                reply.accounts.append(account)
        return reply

    def GetAccount(self, request: pb.GetAccountRequest, context: Context) -> pb.GetAccountResponse:
        account_id = Fields(request).account_id()
        with self.view() as draft:
            ledger, head = draft.ledger, self.engine.replica.head
            account = state.account_message(ledger, find_account(ledger, account_id))
            shown = account.balances if request.include_funds else ()
            assets = [ledger.assets[each.asset_id] for each in shown]
            funds = [state.funds_message(draft, account_id, asset) for asset in assets]
        return pb.GetAccountResponse(account=account, sequence=head.sequence, funds=funds)

    def GetRound(self, request: pb.GetRoundRequest, context: Context) -> pb.GetRoundResponse:
        round_id = Fields(request).id("round_id")
        self.engine.sync()
        receipt = self.engine.journal.receipts.get(ROUNDS, round_id)
        if receipt is None:
            raise not_found("round", round_id, "round_id")
        return pb.GetRoundResponse(round=self._round(round_id, receipt))

    def ListRounds(self, request: pb.ListRoundsRequest, context: Context) -> pb.ListRoundsResponse:
        fields, token = Fields(request), request.page_token
        page_size, (since, until) = paging.page_size(fields), paging.period(fields)
        if token and not (token.isascii() and token.isdigit() and len(token) < 19):
            raise fields.invalid("page_token", "is not one that ListRounds gave")
        head = self.engine.sync()
        reply, size = pb.ListRoundsResponse(), 0
        before = int(token) if token else None
        if until:
            before = self._end_of_rounds(until, head.sequence + 1 if before is None else before)
        for round_id, receipt in self.engine.journal.receipts.newest_first(ROUNDS, before):
            if since and receipt.time < since:
                break
            summary = self._round(round_id, receipt)
            size += summary.ByteSize()
            if reply.rounds and (len(reply.rounds) == page_size or size > MESSAGE_BYTES):
                reply.next_page_token = str(reply.rounds[-1].last_sequence)
                break
            reply.rounds.append(summary)
        return reply

    def _round(self, round_id: str, receipt: Receipt) -> Round:
        with self.engine.replica.changed:
            return round_of(round_id, receipt, self.engine.replica.ledger)

    def _end_of_rounds(self, until: datetime, most: int) -> int:
        """A sequence, up to `most`, below which end exactly the rounds from before that time."""

        def too_late(sequence: int) -> bool:
            newest = next(self.engine.journal.receipts.newest_first(ROUNDS, sequence + 1), None)
            return newest is not None and newest[1].time >= until

        return bisect_left(range(most), True, key=too_late) if too_late(most - 1) else most

    def _world_at(self, ledger: Ledger, head: Head) -> pb.GetStateOfWorldResponse:
        if self._world is None or self._world.ledger is not ledger:
            self._world = World(ledger)
        return self._world.message(head)

    @contextmanager
    def _pinned(self) -> Iterator[tuple[Pin, pb.GetStateOfWorldResponse]]:
        with self.engine.reading() as (ledger, head):
            world, pin = self._world_at(ledger, head), Pin(self.engine, ledger)
        try:
            yield pin, world
        finally:
            pin.release()

    def _listed_asset(self, fields: Fields, *, required: bool) -> Asset | None:
        asset_id = fields.id("asset_id", optional=True)
        with self.view() as draft:
            if asset_id:
                return draft.asset(asset_id, "asset_id")
            if required and len(draft.ledger.assets) > 1:
                problem = "is required for the risk order, as margin never crosses assets"
                raise fields.invalid("asset_id", problem)
            return draft.ledger.asset_at.get(0) if required else None


def _prefix(fields: Fields) -> str:
    """Unlike an ID, it may end in a space."""
    prefix: str = fields.message.id_prefix
    if len(prefix.encode()) > MAX_SYSTEM_ID_BYTES:
        raise fields.invalid("id_prefix", f"is longer than {MAX_SYSTEM_ID_BYTES} bytes")
    return prefix
