"""MaintenanceService: consumers, archiving, snapshots and the store's status."""

from datetime import UTC, datetime

from posfee.v1 import access_pb2
from posfee.v1 import maintenance_pb2 as pb
from posfee.v1.maintenance_pb2_grpc import MaintenanceServiceServicer
from posfee_engine.store import snapshots
from posfee_engine.store.archive import marker_of
from posfee_engine.store.consumers import Consumer, Consumers
from posfee_engine.store.format import FORMAT
from posfee_engine.store.usage import usage_of
from posfee_engine.upkeep import take_snapshot
from posfee_gateway.server.access.guard import current_token
from posfee_gateway.server.access.tokens import Role, check_name
from posfee_gateway.server.services.base import Context, Runtime, Service, current_caller
from posfee_gateway.server.wire.fields import Fields


class MaintenanceService(Service, MaintenanceServiceServicer):
    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime)
        engine, archiver = runtime.engine, runtime.archiver
        self._archiver, self._consumers = archiver, Consumers(engine.journal)

    def RegisterConsumer(
        self, request: pb.RegisterConsumerRequest, context: Context
    ) -> pb.RegisterConsumerResponse:
        fields, name = Fields(request), "acknowledged_sequence"
        sequence = fields.integer(name, 0) if fields.has(name) else None
        consumer_id = self._consumer_id(fields)
        time, actor = self.engine.clock(), current_caller.get().name
        new = self._consumers.register(consumer_id, sequence, time, actor, _token_name(request))
        consumer = _message(self._consumers.get(consumer_id))
        return pb.RegisterConsumerResponse(consumer=consumer, repeated=not new)

    def BindConsumer(
        self, request: pb.BindConsumerRequest, context: Context
    ) -> pb.BindConsumerResponse:
        consumer_id = self._consumer_id(Fields(request))
        self._consumers.bind(consumer_id, _token_name(request))
        return pb.BindConsumerResponse(consumer=_message(self._consumers.get(consumer_id)))

    def AcknowledgeRecords(
        self, request: pb.AcknowledgeRecordsRequest, context: Context
    ) -> pb.AcknowledgeRecordsResponse:
        fields = Fields(request)
        sequence, consumer_id = fields.integer("sequence", 0), self._consumer_id(fields)
        self._consumers.acknowledge(
            consumer_id, sequence, self.engine.clock(), current_caller.get()
        )
        return pb.AcknowledgeRecordsResponse(consumer=_message(self._consumers.get(consumer_id)))

    def GetConsumer(
        self, request: pb.GetConsumerRequest, context: Context
    ) -> pb.GetConsumerResponse:
        consumer = self._consumers.get(self._consumer_id(Fields(request)))
        return pb.GetConsumerResponse(consumer=_message(consumer))

    def ListConsumers(
        self, request: pb.ListConsumersRequest, context: Context
    ) -> pb.ListConsumersResponse:
        self.engine.sync()
        return pb.ListConsumersResponse(consumers=map(_message, self._consumers.all()))

    def RemoveConsumer(
        self, request: pb.RemoveConsumerRequest, context: Context
    ) -> pb.RemoveConsumerResponse:
        self._consumers.remove(self._consumer_id(Fields(request)))
        return pb.RemoveConsumerResponse()

    def ArchiveRecords(
        self, request: pb.ArchiveRecordsRequest, context: Context
    ) -> pb.ArchiveRecordsResponse:
        fields = Fields(request)
        through, before = fields.integer("through_sequence", 0), _before_time(fields)
        if not (through or before):
            raise fields.invalid("through_sequence", "is required unless before_time is given")
        done = self._archiver.archive(
            through=through, before=before, validate_only=request.validate_only
        )
        return pb.ArchiveRecordsResponse(
            records=done.records,
            archived_through=done.through,
            location=done.location,
            more=done.more,
            waiting_for_consumer_id=done.waiting_for_consumer_id,
        )

    def CreateSnapshot(
        self, request: pb.CreateSnapshotRequest, context: Context
    ) -> pb.CreateSnapshotResponse:
        take_snapshot(self.engine)
        return pb.CreateSnapshotResponse(sequence=self._snapshot_sequence())

    def GetStorageStatus(
        self, request: pb.GetStorageStatusRequest, context: Context
    ) -> pb.GetStorageStatusResponse:
        journal = self.engine.journal
        marker, snapshot = marker_of(journal), self._snapshot_sequence()
        head = self.engine.sync()
        usage = usage_of(journal)
        status = pb.GetStorageStatusResponse(
            ledger=journal.keys.ledger_name,
            format=FORMAT,
            sequence=head.sequence,
            entry_hash=head.hash,
            entries=usage.entries,
            snapshot_sequence=snapshot,
            archived_through=marker.sequence,
            archived_entry_hash=marker.hash,
            archive_location=marker.location,
            used_memory_bytes=usage.memory_bytes,
            max_memory_bytes=usage.max_memory_bytes,
        )
        status.store_time.FromDatetime(self.engine.clock())
        if marker.time:
            status.archive_time.FromDatetime(marker.time)
        return status

    def GetCaller(self, request: pb.GetCallerRequest, context: Context) -> pb.GetCallerResponse:
        token = current_token.get()
        role = token.role if token else Role.ADMIN
        return pb.GetCallerResponse(
            name=current_caller.get().name,
            role=access_pb2.Role.Value(f"ROLE_{role.name}"),
            token_checked=token is not None,
            ledger_name=self.engine.journal.keys.ledger_name,
        )

    def _consumer_id(self, fields: Fields) -> str:
        consumer_id = fields.id("consumer_id")
        # A gateway that has seen the journal go back must not answer for its sequences.
        self.engine.sync()
        return consumer_id

    def _snapshot_sequence(self) -> int:
        newest = snapshots.newest(self.engine.journal)
        return snapshots.head_of(newest).sequence if newest else 0


def _token_name(request: pb.RegisterConsumerRequest | pb.BindConsumerRequest) -> str:
    if request.token_name:
        check_name(request.token_name, "token_name")
    return request.token_name


def _before_time(fields: Fields) -> datetime | None:
    if not fields.has("before_time"):
        return None
    try:
        time: datetime = fields.message.before_time.ToDatetime(UTC)
    except (ValueError, OverflowError):
        raise fields.invalid("before_time", "is not a time from year 1 to 9999") from None
    return time


def _message(consumer: Consumer) -> pb.Consumer:
    return pb.Consumer(**consumer._asdict())
