"""ReportService: revenue and statements."""

from bisect import bisect_right
from datetime import datetime, time
from functools import lru_cache

import msgspec

from posfee.v1 import reports_pb2 as pb
from posfee.v1.reports_pb2_grpc import ReportServiceServicer
from posfee_engine.ledger.entries import ROUNDS
from posfee_engine.ledger.limits import MAX_REVENUE_ROWS, MAX_UNITS
from posfee_engine.reports.earnings import Scheme, Source
from posfee_engine.reports.revenue import ALL_DAYS
from posfee_engine.reports.revenue_rows import (
    Period,
    RevenueQuery,
    RevenueReport,
    Split,
    revenue_report,
)
from posfee_engine.reports.statement import Place, StatementQuery, statement_page
from posfee_gateway.explanations import RoundTerms
from posfee_gateway.server.services.base import Context, Runtime, Service, find_account
from posfee_gateway.server.wire import paging
from posfee_gateway.server.wire.fields import Fields
from posfee_gateway.server.wire.reports import revenue_message, statement_lines


class ReportService(Service, ReportServiceServicer):
    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime)
        self._reporting = runtime.reporting
        # The last report of several pages, so that they agree and need not each add it up.
        self._paged: RevenueReport | None = None

    def GetRevenue(self, request: pb.GetRevenueRequest, context: Context) -> pb.GetRevenueResponse:
        fields = Fields(request)
        query, size = self._revenue_query(fields), paging.page_size(fields, 1_000, MAX_REVENUE_ROWS)
        sequence, last = paging.place_in(fields, tuple[int, tuple[int, Source]]) or (None, None)
        report = self._paged
        if not report or (report.query, report.sequence) != (query, sequence):
            report = revenue_report(self._reporting.revenue, query)
        start = bisect_right(report.rows, last, key=lambda row: row[:2]) if last else 0
        rows, assets = report.rows[start : start + size], self.engine.replica.ledger.assets
        reply = pb.GetRevenueResponse(sequence=report.sequence)
        for day, source, earned in rows:
            reply.rows.append(revenue_message(assets[source.asset_id], source, earned, day))
        for source, earned in sorted(report.totals.items()):
            reply.totals.append(revenue_message(assets[source.asset_id], source, earned))
        if start + size < len(report.rows):
            reply.next_page_token = paging.next_token(fields, (report.sequence, rows[-1][:2]))
            self._paged = report
        return reply

    def GetStatement(
        self, request: pb.GetStatementRequest, context: Context
    ) -> pb.GetStatementResponse:
        fields = Fields(request)
        account_id, asset_id = fields.account_id(), fields.id("asset_id", optional=True)
        period, size = paging.period(fields), paging.page_size(fields)
        with self.view() as draft:
            find_account(draft.ledger, account_id)
            asset = draft.asset(asset_id, "asset_id") if asset_id else None
        query, start = StatementQuery(account_id, asset, *period), self._statement_place(fields)
        page, rest = statement_page(self._reporting.history, query, start, size)
        token = paging.next_token(fields, rest) if rest else ""
        reply = pb.GetStatementResponse(next_page_token=token)
        # A round's lines come together, so only the latest round's terms are kept.
        terms_of = lru_cache(1)(self._round_terms)
        for lines in page:
            reply.lines.extend(statement_lines(lines, terms_of))
        return reply

    def _statement_place(self, fields: Fields) -> Place | None:
        place = paging.place_in(fields, Place)
        if place and not (
            0 <= place.sequence <= self.engine.replica.head.sequence
            and all(abs(units) <= MAX_UNITS for units in place.balances.values())
        ):
            raise fields.invalid("page_token", "is not one that this ledger gave")
        return place

    def _round_terms(self, round_id: str) -> RoundTerms:
        receipt = self.engine.journal.receipts.get(ROUNDS, round_id)
        assert receipt, f"round {round_id!r} has no receipt"
        return RoundTerms(msgspec.json.decode(receipt.summary))

    def _revenue_query(self, fields: Fields) -> RevenueQuery:
        since, until = paging.period(fields)
        first = _day(fields, "since", since) or ALL_DAYS.start
        days = range(first, _day(fields, "until", until) or ALL_DAYS.stop)
        asset_id = fields.id("asset_id", optional=True)
        instrument_id = fields.id("instrument_id", optional=True)
        with self.view() as draft:
            if asset_id:
                draft.asset(asset_id, "asset_id")
            if instrument_id:
                draft.instrument(instrument_id, "instrument_id")
        return RevenueQuery(
            days,
            fields.choice("period", Period, Period.DAY),
            _splits(fields),
            asset_id,
            instrument_id,
            fields.choice("scheme", Scheme) if fields.has("scheme") else "",
        )


def _day(fields: Fields, name: str, midnight: datetime | None) -> int | None:
    if midnight and midnight.time() != time():
        raise fields.invalid(name, "must be a midnight in UTC, as revenue is kept by the day")
    return midnight.toordinal() if midnight else None


def _splits(fields: Fields) -> frozenset[Split]:
    known = {pb.RevenueSplit.Value(f"REVENUE_SPLIT_{each}"): each for each in Split}
    if not known.keys() >= set(fields.message.split_by):
        names = ", ".join(map(pb.RevenueSplit.Name, known))
        raise fields.invalid("split_by", f"may hold only {names}")
    return frozenset(known[each] for each in fields.message.split_by)
