"""`posfee records`."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Annotated, Any

import typer
from msgspec.structs import asdict
from rich.cells import cell_len
from typer import BadParameter, Option

from posfee.v1 import records_pb2
from posfee_gateway.cli.arguments import ACCOUNT
from posfee_gateway.cli.output import cell, json_fields, padded, print_json, print_words, say
from posfee_gateway.cli.reports.periods import Since, Until, check_period
from posfee_gateway.cli.session import Session, client_command
from posfee_gateway.client import Client, NotFound, OutOfRange, models

_KINDS = [field.name for field in records_pb2.Record.DESCRIPTOR.oneofs_by_name["kind"].fields]
_HEADERS = ("seq", "time", "kind", "account", "change")
_LEAST_WIDTHS = (5, 20, 18, 16, 12)
# Other details are left out when they are zero.
_ALWAYS_SHOWN = ("amount", "size")

OnlyRound = Annotated[str | None, Option("--round", metavar="ID", help="Only this round.")]
OnlyAccount = Annotated[str | None, Option(metavar=ACCOUNT, help="Only this account.")]
OnlyInstrument = Annotated[str | None, Option(metavar="ID", help="Only this instrument.")]
OnlyKinds = Annotated[
    list[str] | None,
    Option(
        metavar="NAME",
        autocompletion=lambda: _KINDS,
        help="Only this kind, such as position_fee; may be repeated.",
    ),
]
After = Annotated[int, Option(min=0, metavar="SEQUENCE", help="Start after this record.")]


def register(app: typer.Typer) -> None:
    app.command()(records)


def checked_kinds(names: list[str] | None) -> set[str]:
    kinds = {name.replace("-", "_") for name in names or ()}
    if unknown := kinds.difference(_KINDS):
        message = f"{unknown.pop()!r} is not one of {', '.join(_KINDS)}"
        raise BadParameter(message, param_hint="--kind")
    return kinds


def checked_ids(
    round_id: str | None, account: str | None, instrument: str | None
) -> tuple[str, str, str]:
    if "" in (round_id, account, instrument):
        raise BadParameter("an empty ID would match every record")
    return round_id or "", account or "", instrument or ""


@contextmanager
def _pointing_to_export() -> Iterator[None]:
    try:
        yield
    except OutOfRange as error:
        if error.reason == "RECORDS_ARCHIVED":
            later = f"--after {error.metadata['archived_through']}"
            error.args = (f"{error}: give {later}, or use posfee export records --archive-dir",)
        raise


@client_command
def records(
    session: Session,
    follow: Annotated[bool, Option("--follow", "-f", help="Wait for new records.")] = False,
    round_id: OnlyRound = None,
    account: OnlyAccount = None,
    instrument: OnlyInstrument = None,
    kind: OnlyKinds = None,
    since: Since = None,
    until: Until = None,
    after: After = 0,
    after_hash: Annotated[
        str, Option(metavar="HASH", help="That record's entry hash, to check the history.")
    ] = "",
    from_now: Annotated[bool, Option("--from-now", help="Follow only what is new.")] = False,
    limit: Annotated[
        int | None, Option(min=1, max=10**18, metavar="COUNT", help="Stop after this many.")
    ] = None,
) -> None:
    """Print what happened, in order. A stream that breaks resumes by itself."""
    kinds = checked_kinds(kind)
    round_id, account, instrument = checked_ids(round_id, account, instrument)
    check_period(since, until)
    if after_hash and not after:
        raise BadParameter("needs --after", param_hint="--after-hash")
    if from_now:
        if after:
            raise BadParameter("cannot be given with --after", param_hint="--from-now")
        after = session.client.get_state_of_world().sequence
    unknown = _unknown(session.client, round_id, account, instrument)
    for noun, name in unknown:
        say(f"There is no {noun} {name!r}{' yet' if follow or from_now else ''}.", err=True)
    replies = session.client.record_messages(
        after_sequence=after,
        after_entry_hash=after_hash,
        follow=follow or from_now,
        round_id=round_id,
        account_id=account,
        instrument_id=instrument,
        since=since,
        until=until,
        kinds=sorted(kinds),
    )
    with closing(replies), _pointing_to_export():
        found = islice(_with_entries(replies), limit)
        if session.json:
            for record, entry in found:
                print_json(json_fields(record) | {"entry": entry})
            return
        count = print_records(models.Record.from_message(record) for record, _ in found)
    if not (count or unknown):
        say("No records match.", err=True)


def _unknown(
    client: Client, round_id: str, account_id: str, instrument_id: str
) -> list[tuple[str, str]]:
    """The filters that name nothing in the ledger, which the stream itself takes as no error."""
    unknown = []
    for noun, name, look_up in (
        ("round", round_id, client.get_round),
        ("account", account_id, client.get_account),
    ):
        try:
            if name:
                look_up(name)
        except NotFound:
            unknown.append((noun, name))
    if instrument_id:
        known = (each.id for each in client.get_state_of_world().instruments)
        unknown += [] if instrument_id in known else [("instrument", instrument_id)]
    return unknown


def _with_entries(
    replies: Iterable[records_pb2.StreamRecordsResponse],
) -> Iterator[tuple[records_pb2.Record, dict[str, Any]]]:
    for reply in replies:
        entry = json_fields(reply.entry)
        for record in reply.records:
            yield record, entry


def print_records(found: Iterable[models.Record]) -> int:
    """Print each record as it comes, widening a column when it must. Returns how many."""
    widths, count = list(_LEAST_WIDTHS), 0
    for count, record in enumerate(found, 1):
        values = record.sequence or None, record.time, record.kind, record.account_id
        cells = [*map(cell, values), cell(record.balance_change)]
        widths = [max(width, cell_len(each)) for width, each in zip(widths, cells, strict=True)]
        if count == 1:
            say(" ".join(_aligned(_HEADERS, widths)), bold=True)
        print_words([*_aligned(cells, widths), *_details(record)], indent=widths[0] + 1)
    return count


def _aligned(cells: Iterable[str], widths: list[int]) -> Iterator[str]:
    for header, text, width in zip(_HEADERS, cells, widths, strict=True):
        yield padded(text, width, right=header in ("seq", "change"))


def _details(record: models.Record) -> Iterator[str]:
    details = {"asset": record.asset_id, "round": record.round_id}
    details |= asdict(getattr(record, record.kind)) if record.kind else {}
    for name, value in details.items():
        if (value or name in _ALWAYS_SHOWN) and (text := cell(value)) != "-":
            # Quoted, so that an ID cannot pass for a further detail.
            shown = repr(text) if " " in text or "=" in text else text
            yield f"{name.removesuffix('_id')}={shown}"
