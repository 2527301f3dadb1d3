"""StateService: the state of the world, accounts and round summaries."""

from collections.abc import Iterator

from posfee.v1 import state_pb2 as pb
from posfee_gateway.client import models
from posfee_gateway.client.service import ServiceMethods


class StateMethods(ServiceMethods):
    def get_state_of_world(self) -> models.GetStateOfWorldResponse:
        """Assets, instruments and totals, at one sequence."""
        return self._ask(models.GetStateOfWorldResponse, pb.GetStateOfWorldRequest)

    def stream_state_of_world(self) -> Iterator[models.StreamStateOfWorldResponse]:
        """The same, and then every account. If it breaks off it raises, as it cannot resume."""
        for part in self.stream(pb.StreamStateOfWorldRequest()):
            yield models.StreamStateOfWorldResponse.from_message(part)

    def get_account(self, account_id: str) -> models.GetAccountResponse:
        """An account's balances, margins and positions, and the sequence that they include."""
        return self._ask(models.GetAccountResponse, pb.GetAccountRequest, account_id=account_id)

    def get_round(self, round_id: str) -> models.Round:
        """One round's summary."""
        return self._ask(models.Round, pb.GetRoundRequest, "round", round_id=round_id)

    def list_rounds(self, *, page_size: int = 0, page_token: str = "") -> models.ListRoundsResponse:
        """One page of round summaries, newest first."""
        return self._ask(
            models.ListRoundsResponse,
            pb.ListRoundsRequest,
            page_size=page_size,
            page_token=page_token,
        )

    def rounds(self) -> Iterator[models.Round]:
        """Every round, newest first, fetched a page at a time."""
        page = self.list_rounds()
        yield from page.rounds
        while page.next_page_token:
            page = self.list_rounds(page_token=page.next_page_token)
            yield from page.rounds
