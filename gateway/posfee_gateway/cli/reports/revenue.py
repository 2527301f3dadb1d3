"""`posfee report revenue`."""

from datetime import datetime, time
from enum import StrEnum
from functools import partial
from typing import Annotated

from msgspec.structs import asdict, replace
from typer import BadParameter, Option

from posfee_gateway.cli.arguments import choice
from posfee_gateway.cli.output import print_json, print_table, say
from posfee_gateway.cli.reports.as_csv import Csv, print_csv
from posfee_gateway.cli.reports.periods import check_period, parse_bound
from posfee_gateway.cli.session import Session, client_command
from posfee_gateway.client.models import Revenue, RevenuePeriod, RevenueSplit, Scheme
from posfee_gateway.client.paging import pages
from posfee_gateway.files.exports.sheets import Type

_AMOUNTS = ("fees", "rebates", "insurance_paid", "reversals", "net")
_COLUMNS = {
    RevenueSplit.INSTRUMENT: "instrument_id",
    RevenueSplit.SCHEME: "scheme",
    RevenueSplit.ACCOUNT: "account_id",
}
_PAGE_ROWS = 2_000


class _Split(StrEnum):
    INSTRUMENT = "instrument"
    SCHEME = "scheme"
    ACCOUNT = "account"
    NONE = "none"


def _parse_day(text: str) -> datetime:
    day = parse_bound(text)
    if day.time() != time():
        raise BadParameter(f"{text!r} is not a day such as 2026-01-05; revenue is kept by UTC day")
    return day


_Since = Annotated[
    datetime | None, Option(parser=_parse_day, metavar="DAY", help="From this UTC day, included.")
]
_Until = Annotated[
    datetime | None,
    Option(parser=_parse_day, metavar="DAY", help="Up to this UTC day, not included."),
]
_Splits = Annotated[
    list[_Split] | None,
    choice(_Split, "What gets rows of its own; may be repeated. By default instrument and scheme."),
]


@client_command
def revenue(
    session: Session,
    by: Annotated[RevenuePeriod | None, choice(RevenuePeriod, "Each row's period.")] = None,
    split: _Splits = None,
    since: _Since = None,
    until: _Until = None,
    asset: Annotated[str, Option(metavar="ID", help="Only this asset.")] = "",
    instrument: Annotated[str, Option(metavar="ID", help="Only this instrument.")] = "",
    scheme: Annotated[Scheme | None, choice(Scheme, "Only this scheme.")] = None,
    csv: Csv = False,
) -> None:
    """Show what the venue earned: fees, rebates, what insurance paid, and reversals."""
    check_period(since, until)
    period, asked = by or RevenuePeriod.DAY, split or [_Split.INSTRUMENT, _Split.SCHEME]
    splits = [each for each in _COLUMNS if _Split[each.name] in asked]
    fetch = partial(
        session.client.get_revenue,
        period=period,
        split_by=splits,
        since=since,
        until=until,
        asset_id=asset,
        instrument_id=instrument,
        scheme=scheme,
        page_size=_PAGE_ROWS,
    )
    found = list(pages(fetch))
    report = replace(found[-1], rows=tuple(row for page in found for row in page.rows))
    keys = [period.name.lower(), "asset_id", *(_COLUMNS[each] for each in splits)]
    rows = (_named(row, period) for row in report.rows)
    if csv:
        print_csv(dict.fromkeys(keys, Type.TEXT) | dict.fromkeys(_AMOUNTS, Type.DECIMAL), rows)
    elif session.json:
        print_json(report)
    elif not report.rows:
        say("No revenue matches.", err=True)
    else:
        names = [*keys, *_AMOUNTS]
        table = [*rows, *(_named(total, period) for total in report.totals)]
        headers = [name.removesuffix("_id").replace("_", " ") for name in names]
        print_table(headers, ([row[name] for name in names] for row in table), keys=len(keys))


def _named(row: Revenue, period: RevenuePeriod) -> dict[str, object]:
    form = "%Y-%m" if period is RevenuePeriod.MONTH else "%Y-%m-%d"
    start = row.start_time.strftime(form) if row.start_time else "total"
    return {period.name.lower(): start, **asdict(row)}
