"""Days' earnings, gathered into the rows of a report."""

from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from typing import NamedTuple

from posfee_engine.reports.earnings import Earned, Earnings, Source
from posfee_engine.reports.revenue import Revenue


class Period(StrEnum):
    DAY = "DAY"
    MONTH = "MONTH"


class Split(StrEnum):
    INSTRUMENT = "INSTRUMENT"
    SCHEME = "SCHEME"
    ACCOUNT = "ACCOUNT"


@dataclass(frozen=True)
class RevenueQuery:
    days: range
    period: Period
    splits: frozenset[Split]
    # Each is empty for all.
    asset_id: str
    instrument_id: str
    scheme: str

    def matches(self, source: Source) -> bool:
        return (
            self.asset_id in ("", source.asset_id)
            and self.instrument_id in ("", source.instrument_id)
            and self.scheme in ("", source.scheme)
        )

    def row_of(self, source: Source) -> Source:
        return Source(
            source.asset_id,
            source.instrument_id if Split.INSTRUMENT in self.splits else "",
            source.scheme if Split.SCHEME in self.splits else "",
            source.account_id if Split.ACCOUNT in self.splits else "",
        )

    def start_of(self, day: int) -> int:
        return day - (date.fromordinal(day).day - 1 if self.period is Period.MONTH else 0)


class Row(NamedTuple):
    # The ordinal of the period's first day.
    start: int
    source: Source
    earned: Earned


@dataclass(frozen=True)
class RevenueReport:
    query: RevenueQuery
    sequence: int
    # In order of start, then of source.
    rows: list[Row]
    # Their sources name only an asset.
    totals: Earnings


def revenue_report(revenue: Revenue, query: RevenueQuery) -> RevenueReport:
    days, sequence = revenue.by_day(query.days)
    periods: dict[int, Earnings] = {}
    totals = Earnings()
    for day, earnings in days.items():
        period = periods.setdefault(query.start_of(day), Earnings())
        for source, earned in earnings.items():
            if query.matches(source):
                period.add(query.row_of(source), earned)
                totals.add(Source(source.asset_id, "", "", ""), earned)
    rows = [Row(start, *each) for start, period in periods.items() for each in period.items()]
    return RevenueReport(query, sequence, sorted(rows), totals)
