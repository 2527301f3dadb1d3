"""StateService: the state of the world, accounts and round summaries."""

from collections.abc import Iterator

from posfee.v1 import state_pb2 as pb
from posfee.v1.state_pb2_grpc import StateServiceServicer
from posfee_engine.ledger.draft import not_found
from posfee_engine.ledger.entries import ROUNDS
from posfee_engine.ledger.ledger import Ledger
from posfee_gateway.server.services.base import Context, Service, find_account
from posfee_gateway.server.wire.fields import Fields
from posfee_gateway.server.wire.replies import MESSAGE_BYTES, round_of
from posfee_gateway.server.wire.state import account_message, world_fields

_DEFAULT_PAGE, _LARGEST_PAGE = 50, 1_000
_ACCOUNT_MESSAGE_BYTES = 1 << 19


class StateService(Service, StateServiceServicer):
    def GetStateOfWorld(
        self, request: pb.GetStateOfWorldRequest, context: Context
    ) -> pb.GetStateOfWorldResponse:
        with self.engine.reading() as (ledger, head):
            return pb.GetStateOfWorldResponse(**world_fields(ledger, head))

    def StreamStateOfWorld(
        self, request: pb.StreamStateOfWorldRequest, context: Context
    ) -> Iterator[pb.StreamStateOfWorldResponse]:
        # A private copy, so that a slow reader keeps one sequence and holds up no write.
        state, head, time = self.engine.copy_state()
        ledger = Ledger()
        ledger.apply(state, time)
        del state
        yield pb.StreamStateOfWorldResponse(**world_fields(ledger, head))
        part, size = pb.StreamStateOfWorldResponse(sequence=head.sequence), 0
        for index in range(len(ledger.accounts)):
            account = account_message(ledger, index)
            part.accounts.append(account)
            size += account.ByteSize()
            if size > _ACCOUNT_MESSAGE_BYTES or index == len(ledger.accounts) - 1:
                yield part
                part, size = pb.StreamStateOfWorldResponse(sequence=head.sequence), 0

    def GetAccount(self, request: pb.GetAccountRequest, context: Context) -> pb.GetAccountResponse:
        account_id = Fields(request).account_id()
        with self.engine.reading() as (ledger, head):
            account = account_message(ledger, find_account(ledger, account_id))
        return pb.GetAccountResponse(account=account, sequence=head.sequence)

    def GetRound(self, request: pb.GetRoundRequest, context: Context) -> pb.GetRoundResponse:
        round_id = Fields(request).id("round_id")
        self.engine.sync()
        receipt = self.engine.journal.receipts.get(ROUNDS, round_id)
        if receipt is None:
            raise not_found("round", round_id, "round_id")
        return pb.GetRoundResponse(round=round_of(round_id, receipt))

    def ListRounds(self, request: pb.ListRoundsRequest, context: Context) -> pb.ListRoundsResponse:
        fields, token = Fields(request), request.page_token
        page_size = min(fields.integer("page_size", 0) or _DEFAULT_PAGE, _LARGEST_PAGE)
        if token and not (token.isascii() and token.isdigit() and len(token) < 19):
            raise fields.invalid("page_token", "is not one that ListRounds gave")
        self.engine.sync()
        reply, size = pb.ListRoundsResponse(), 0
        before = int(token) if token else None
        for round_id, receipt in self.engine.journal.receipts.newest_first(ROUNDS, before):
            summary = round_of(round_id, receipt)
            size += summary.ByteSize()
            if reply.rounds and (len(reply.rounds) == page_size or size > MESSAGE_BYTES):
                reply.next_page_token = str(reply.rounds[-1].last_sequence)
                break
            reply.rounds.append(summary)
        return reply
