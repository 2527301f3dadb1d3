"""`posfee consumer`, `archive`, `snapshot` and `storage`."""

from datetime import UTC, datetime
from functools import partial
from typing import Annotated

from typer import Argument, Option, Typer

from posfee_engine.maintenance.policy import parse_duration
from posfee_gateway.cli.failures import confirm, fail
from posfee_gateway.cli.output import print_fields, print_json, print_table, say
from posfee_gateway.cli.session import DryRun, Session, Yes, client_command
from posfee_gateway.client import models

ConsumerId = Annotated[str, Argument(metavar="CONSUMER", help="The consumer's ID.")]


def register(app: Typer) -> None:
    consumer = Typer(no_args_is_help=True, help="Keep records in Redis until a reader has them.")
    for command in (add, bind, unbind, ack, remove):
        consumer.command()(command)
    consumer.command("list")(list_all)
    app.add_typer(consumer, name="consumer")
    for command in (storage, archive, snapshot):
        app.command()(command)


@client_command
def add(
    session: Session,
    consumer_id: ConsumerId,
    after: Annotated[
        int | None,
        Option(
            metavar="SEQUENCE",
            help="Keep only the records after this one for it. By default, all that Redis holds.",
        ),
    ] = None,
    bind_to: Annotated[
        str,
        Option(metavar="TOKEN_NAME", help="Let only this token, and admins, acknowledge for it."),
    ] = "",
) -> None:
    """Register a consumer. One that is registered already stays as it is."""
    register = session.client.register_consumer
    session.show(register(consumer_id, acknowledged_sequence=after, token_name=bind_to))


@client_command
def bind(
    session: Session,
    consumer_id: ConsumerId,
    token_name: Annotated[
        str, Argument(metavar="TOKEN_NAME", help="The name that `posfee token list` shows.")
    ],
) -> None:
    """Let only one token, and admins, acknowledge records for a consumer."""
    if not token_name:
        fail("the token's name is empty; to let any token acknowledge, use posfee consumer unbind")
    session.show(session.client.bind_consumer(consumer_id, token_name))


@client_command
def unbind(session: Session, consumer_id: ConsumerId) -> None:
    """Let any token acknowledge records for a consumer again."""
    session.show(session.client.bind_consumer(consumer_id, ""))


@client_command
def ack(
    session: Session,
    consumer_id: ConsumerId,
    sequence: Annotated[int, Argument(metavar="SEQUENCE", help="The last record that it has.")],
) -> None:
    """Acknowledge records, which lets them be archived."""
    session.show(session.client.acknowledge_records(consumer_id, sequence))


@client_command
def list_all(session: Session) -> None:
    """List consumers and how many records each is behind."""
    consumers = session.client.list_consumers()
    if session.json:
        print_json(models.ListConsumersResponse(consumers=consumers))
        return
    print_table(
        ("consumer", "acknowledged", "lag", "since", "by", "bound to"),
        [(c.id, c.acknowledged_sequence, c.lag, c.time, c.actor, c.token_name) for c in consumers],
    )


@client_command
def remove(session: Session, consumer_id: ConsumerId, yes: Yes = False) -> None:
    """Stop keeping records for a consumer. It asks first if the consumer is behind.

    Example: posfee consumer remove books
    """
    consumer = session.client.get_consumer(consumer_id)
    if consumer.lag:
        confirm(f"{consumer_id} is {consumer.lag:,} records behind. Remove it?", yes=yes)
    session.client.remove_consumer(consumer_id)
    if session.json:
        print_json(consumer)
    else:
        say(f"removed {consumer_id}")


@client_command
def archive(
    session: Session,
    through: Annotated[
        int,
        Option(
            metavar="SEQUENCE", min=0, show_default=False, help="Move the records up to this one."
        ),
    ] = 0,
    older_than: Annotated[
        str, Option(metavar="TIME", help="Move the records older than this, such as 12h or 30d.")
    ] = "",
    dry_run: DryRun = False,
    yes: Yes = False,
) -> None:
    """Move old records from Redis to Parquet files in the gateway's archive directory.

    Example: posfee archive --older-than 30d
    """
    if not (through or older_than):
        fail("say which records to move, with --through or --older-than")
    before = None
    if older_than:
        age = parse_duration(older_than, "--older-than")
        # A gateway of an earlier release does not tell its store's time.
        before = (session.client.get_storage_status().store_time or datetime.now(UTC)) - age
    move = partial(session.client.archive_records, through_sequence=through, before_time=before)
    if dry_run or not yes:
        done = move(validate_only=True)
        if done.records and not dry_run:
            confirm(f"Move {_span(done)} to {done.location}?", yes=False)
            done = move()
    else:
        done = move()
    if session.json:
        print_json(done)
        return
    verb = "would move" if dry_run else "moved"
    say(f"{verb} {_span(done)} to {done.location}" if done.records else "nothing to move")
    if waiting := done.waiting_for_consumer_id:
        say(f"later records stay until the consumer {waiting} acknowledges them")


@client_command
def snapshot(session: Session) -> None:
    """Store a snapshot now, so that the next start replays nothing before it."""
    session.show(session.client.create_snapshot())


@client_command
def storage(session: Session) -> None:
    """Show what Redis holds, and what has been archived."""
    status = session.client.get_storage_status()
    if session.json:
        print_json(status)
        return
    limit = f" of {_mebibytes(status.max_memory_bytes)}" if status.max_memory_bytes else ""
    print_fields(
        [
            ("ledger", status.ledger),
            ("format", status.format),
            ("sequence", status.sequence),
            ("entry hash", status.entry_hash),
            ("entries in Redis", status.entries),
            ("snapshot at", status.snapshot_sequence or None),
            ("archived through", status.archived_through or None),
            ("archived to", status.archive_location),
            ("last archived", status.archive_time),
            ("Redis time", status.store_time),
            ("Redis memory", _mebibytes(status.used_memory_bytes) + limit),
        ]
    )


def _span(done: models.ArchiveRecordsResponse) -> str:
    return f"records {done.archived_through - done.records + 1} to {done.archived_through}"


def _mebibytes(size: int) -> str:
    return f"{size / (1 << 20):,.1f} MiB"
