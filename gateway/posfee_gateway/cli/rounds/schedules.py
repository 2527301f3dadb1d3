"""`posfee schedule`."""

import functools
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

from msgspec.structs import replace
from typer import Argument, BadParameter, Option, Typer

from posfee_gateway.cli.failures import confirm, fail
from posfee_gateway.cli.numbers import parse_duration
from posfee_gateway.cli.output import cell, print_fields, print_json, print_table, say
from posfee_gateway.cli.rounds import options
from posfee_gateway.cli.rounds.asking import price_warnings
from posfee_gateway.cli.rounds.terms import Terms, preview_id
from posfee_gateway.cli.rounds.view import print_effects, warn
from posfee_gateway.cli.session import Session, Yes, client_command
from posfee_gateway.cli.writes import Write, write_command
from posfee_gateway.client import Client, FailedPrecondition, InvalidArgument
from posfee_gateway.client.charges import charge_in_words
from posfee_gateway.client.guards import scheduled_charges
from posfee_gateway.client.models import Round, RoundSchedule, SlotOutcome

schedules = Typer(no_args_is_help=True, help="Have the gateways run position-fee rounds on time.")

_ScheduleId = Annotated[str, Argument(metavar="SCHEDULE", help="The schedule's ID.")]


def register(app: Typer) -> None:
    app.add_typer(schedules, name="schedule")


@schedules.command("set")
@write_command
def set_schedule(
    write: Write,
    schedule_id: _ScheduleId,
    cron: Annotated[
        str,
        Option(metavar="EXPRESSION", help="Minute, hour, day, month and weekday: '0 17 * * 1-5'."),
    ],
    instruments: options.Instruments = None,
    time_zone: Annotated[
        str, Option(metavar="NAME", help="Whose clock --cron reads, such as America/New_York.")
    ] = "UTC",
    rate: options.Rate = None,
    price: options.Price = None,
    at_mark: options.AtMark = False,
    cost: options.Cost = None,
    contracts: options.Contracts = None,
    every: options.Every = False,
    beneficiary: options.Beneficiary = None,
    max_liquidations: options.MaxLiquidations = None,
    grace: Annotated[
        timedelta | None,
        Option(
            parser=parse_duration,
            metavar="LENGTH",
            help="How late a slot may still run; 5m if left out.",
        ),
    ] = None,
    paused: Annotated[
        bool, Option("--paused", help="Store it, and run nothing until it is resumed.")
    ] = False,
    yes: Yes = False,
) -> None:
    """Add a schedule, or replace it whole. It shows a preview and asks first.

    With --all, instruments that you also name keep their own terms.

    Example: posfee schedule set hourly --cron '0 * * * *' --all --rate 0.1bp --at-mark
    """
    if not (instruments or every):
        raise BadParameter("name the instruments to charge, or give --all")
    if "" in (beneficiary, time_zone):
        raise BadParameter("--beneficiary and --time-zone cannot be empty")
    if every and rate is not None and not at_mark:
        raise BadParameter("a rate on --all needs --at-mark")
    if every and (rate, cost) == (None, None):
        raise BadParameter("--all needs --rate or --cost")
    # An empty ID with no terms of its own stands for all instruments.
    typed = [*(instruments or []), *(["="] if every else [])]
    charges = Terms(rate, price, at_mark, cost, contracts).charges(typed)
    for_all = charges.pop() if every else None
    schedule = RoundSchedule(
        id=schedule_id,
        cron=cron,
        time_zone=time_zone,
        charges=charges,
        all_instruments=for_all,
        beneficiary_account_id=beneficiary or "",
        max_liquidated_accounts=max_liquidations,
        grace=grace,
        paused=paused,
    )
    _preview_and_set(write, schedule, yes, "Set")


@schedules.command()
@write_command
def pause(write: Write, schedule_id: _ScheduleId) -> None:
    """Stop a schedule until it is resumed. The slots in between are never charged.

    Example: posfee schedule pause hourly
    """
    schedule = replace(_find(write.client, schedule_id), paused=True)
    reply = write.client.set_round_schedule(schedule, **write.options)
    write.report(reply.receipt, f"Paused schedule {schedule_id}")


@schedules.command()
@write_command
def resume(write: Write, schedule_id: _ScheduleId, yes: Yes = False) -> None:
    """Run a paused schedule again from its next slot. It shows a preview and asks first.

    Example: posfee schedule resume hourly
    """
    _preview_and_set(write, replace(_find(write.client, schedule_id), paused=False), yes, "Resume")


@schedules.command()
@write_command
def delete(write: Write, schedule_id: _ScheduleId) -> None:
    """Remove a schedule. The rounds that it ran stay.

    Example: posfee schedule delete hourly
    """
    receipt = write.client.delete_round_schedule(schedule_id, **write.options)
    write.report(receipt, f"Deleted schedule {schedule_id}")


@schedules.command("list")
@client_command
def list_schedules(session: Session) -> None:
    """List the schedules, each with its next slot and its last result."""
    found = session.client.list_round_schedules()
    if session.json:
        print_json({"schedules": found})
        return
    if not found:
        say("No schedules.", err=True)
        return
    rows = [
        (
            *(each.id, each.cron, each.time_zone, _next_slot(each)),
            *(each.last_result and each.last_result.slot_time, _last_result(each)),
            each.missed_slots,
        )
        for each in found
    ]
    headers = ("schedule", "cron", "time zone", "next slot", "last slot", "result", "missed")
    print_table(headers, rows)


@schedules.command()
@client_command
def show(session: Session, schedule_id: _ScheduleId) -> None:
    """Show a schedule's terms, and what became of its last slot."""
    schedule = _find(session.client, schedule_id)
    if session.json:
        print_json({"schedule": schedule})
        return
    last = schedule.last_result
    standing = [
        ("next slot", _next_slot(schedule)),
        ("last round", last and last.round_id),
        ("result", _last_result(schedule)),
        *([("why", last.reason_text)] if last and last.reason_text else []),
        ("missed slots", schedule.missed_slots),
    ]
    if missed := schedule.last_missed:
        standing.append(("last missed", f"{missed.round_id} ({missed.reason})"))
    print_fields([*_terms(schedule), *standing])


def _find(client: Client, schedule_id: str) -> RoundSchedule:
    known = {each.id: each for each in client.list_round_schedules()}
    if schedule_id not in known:
        fail(f"there is no schedule {schedule_id!r} (SCHEDULE_NOT_FOUND)")
    return known[schedule_id]


def _preview_and_set(write: Write, schedule: RoundSchedule, yes: bool, verb: str) -> None:
    client, dry_run = write.client, write.options.get("validate_only", False)
    send = functools.partial(client.set_round_schedule, schedule, **write.options)
    reply = send(validate_only=True)
    if not reply.receipt.repeated:
        shown = dry_run or not yes
        if shown:
            _print_timing(schedule, reply.next_slot_times, err=write.json)
        if (slot := _try_slot(client, schedule)) and shown:
            say("One slot would charge this on the book as it is now.", err=write.json)
            say(err=write.json)
            print_effects(slot, err=write.json)
            say(err=write.json)
        warn(*price_warnings(client, schedule.charges))
        if not dry_run:
            confirm(f"{verb} schedule {schedule.id}?", yes=yes)
            reply = send()
    done = f"{'Set' if verb == 'Set' else f'{verb}d'} schedule {schedule.id}"
    if schedule.paused:
        done += ", paused"
    elif reply.next_slot_times:
        done += f", whose next slot is at {cell(reply.next_slot_times[0])}"
    write.report(reply if write.json else reply.receipt, done)


def _print_timing(schedule: RoundSchedule, slots: Sequence[datetime], *, err: bool) -> None:
    zone = ZoneInfo(schedule.time_zone)
    times = [f"{each.astimezone(zone):%a %Y-%m-%d %H:%M %Z}" for each in slots] or ["paused"]
    upcoming = [("" if place else "next slots", time) for place, time in enumerate(times)]
    print_fields([*_terms(schedule), *upcoming], err=err)
    say(err=err)


def _try_slot(client: Client, schedule: RoundSchedule) -> Round | None:
    """Preview a slot on the book as it is now, or warn that it would be refused."""
    charges = scheduled_charges(schedule, client.get_state_of_world().instruments)
    if not charges:
        warn("there is no instrument to charge now, so a slot would be refused")
        return None
    try:
        return client.run_position_fee_round(
            preview_id(),
            charges,
            beneficiary_account_id=schedule.beneficiary_account_id,
            max_liquidated_accounts=schedule.max_liquidated_accounts,
            validate_only=True,
        )
    except (FailedPrecondition, InvalidArgument) as refusal:
        cause = str(refusal).removeprefix(f"{refusal.field}: ")
        warn(f"a slot would be refused now: {cause} ({refusal.reason})")
        return None


def _terms(schedule: RoundSchedule) -> list[tuple[str, object]]:
    charges = [f"{each.instrument_id}: {charge_in_words(each)}" for each in schedule.charges]
    if schedule.all_instruments:
        which = "all other instruments" if charges else "all instruments"
        charges.append(f"{which}: {charge_in_words(schedule.all_instruments)}")
    optional = {
        "beneficiary": schedule.beneficiary_account_id or None,
        "max liquidations": schedule.max_liquidated_accounts,
        "grace": schedule.grace and _as_typed(schedule.grace),
    }
    return [
        ("schedule", schedule.id),
        ("cron", f"{schedule.cron} ({schedule.time_zone})"),
        *(("" if place else "charges", text) for place, text in enumerate(charges)),
        *((name, value) for name, value in optional.items() if value is not None),
    ]


def _as_typed(length: timedelta) -> str:
    for unit, seconds in (("h", 3600), ("m", 60)):
        if not length % timedelta(seconds=seconds):
            return f"{length // timedelta(seconds=seconds)}{unit}"
    return f"{length.total_seconds():g}s"


def _next_slot(schedule: RoundSchedule) -> str:
    return "paused" if schedule.paused else cell(schedule.next_slot_time)


def _last_result(schedule: RoundSchedule) -> str:
    last = schedule.last_result
    if last is None:
        return ""
    return "ran" if last.outcome is SlotOutcome.RAN else f"{cell(last.outcome)}: {last.reason}"
