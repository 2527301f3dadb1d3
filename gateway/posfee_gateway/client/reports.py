"""ReportService: revenue and statements."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Unpack

from posfee.v1 import reports_pb2 as pb
from posfee_gateway.client import models
from posfee_gateway.client.paging import Period, pages
from posfee_gateway.client.service import ServiceMethods


class RevenueQuery(Period, total=False):
    period: models.RevenuePeriod
    split_by: Sequence[models.RevenueSplit]
    asset_id: str
    instrument_id: str
    scheme: models.Scheme | None
    page_size: int


class StatementQuery(Period, total=False):
    asset_id: str
    page_size: int


class ReportMethods(ServiceMethods):
    def get_revenue(
        self, *, page_token: str = "", **query: Unpack[RevenueQuery]
    ) -> models.GetRevenueResponse:
        """One page of what the venue earned, oldest first, and the totals of all pages."""
        return self._ask(
            models.GetRevenueResponse, pb.GetRevenueRequest, page_token=page_token, **query
        )

    def revenue(self, **query: Unpack[RevenueQuery]) -> Iterator[models.Revenue]:
        """Every row of revenue, fetched a page at a time."""
        for page in pages(partial(self.get_revenue, **query)):
            yield from page.rows

    def get_statement(
        self, account_id: str, *, page_token: str = "", **query: Unpack[StatementQuery]
    ) -> models.GetStatementResponse:
        """One page of an account's statement, newest first."""
        return self._ask(
            models.GetStatementResponse,
            pb.GetStatementRequest,
            account_id=account_id,
            page_token=page_token,
            **query,
        )

    def statement(
        self, account_id: str, **query: Unpack[StatementQuery]
    ) -> Iterator[models.StatementLine]:
        """Every line of an account's statement, newest first, fetched a page at a time."""
        for page in pages(partial(self.get_statement, account_id, **query)):
            yield from page.lines
