"""MaintenanceService: consumers, archiving, snapshots and the store's status."""

from datetime import datetime

from msgspec.structs import replace

from posfee.v1 import maintenance_pb2 as pb
from posfee_gateway.client import models
from posfee_gateway.client.model import build
from posfee_gateway.client.service import ServiceMethods


class MaintenanceMethods(ServiceMethods):
    def register_consumer(
        self, consumer_id: str, *, acknowledged_sequence: int | None = None, token_name: str = ""
    ) -> models.RegisterConsumerResponse:
        """Keep records in Redis until this consumer acknowledges them. A repeat changes nothing.

        With `token_name`, only that token and admins may acknowledge for it.
        """
        return self._ask(
            models.RegisterConsumerResponse,
            pb.RegisterConsumerRequest,
            consumer_id=consumer_id,
            acknowledged_sequence=acknowledged_sequence,
            token_name=token_name,
        )

    def bind_consumer(self, consumer_id: str, token_name: str) -> models.Consumer:
        """Let only the token of this name, and admins, acknowledge for it. "" lets any token."""
        request = pb.BindConsumerRequest
        return self._ask(
            models.Consumer, request, "consumer", consumer_id=consumer_id, token_name=token_name
        )

    def acknowledge_records(self, consumer_id: str, sequence: int) -> models.Consumer:
        """The consumer has safely stored every record up to this one."""
        request = pb.AcknowledgeRecordsRequest
        return self._ask(
            models.Consumer, request, "consumer", consumer_id=consumer_id, sequence=sequence
        )

    def get_consumer(self, consumer_id: str) -> models.Consumer:
        """One consumer, with the sequence to resume after."""
        return self._ask(
            models.Consumer, pb.GetConsumerRequest, "consumer", consumer_id=consumer_id
        )

    def list_consumers(self) -> tuple[models.Consumer, ...]:
        """Every consumer and its lag, in order of ID."""
        return tuple(self._ask(models.ListConsumersResponse, pb.ListConsumersRequest).consumers)

    def remove_consumer(self, consumer_id: str) -> None:
        """Stop keeping records for a consumer."""
        self.call(build(pb.RemoveConsumerRequest, consumer_id=consumer_id))

    def archive_records(
        self,
        *,
        through_sequence: int = 0,
        before_time: datetime | None = None,
        validate_only: bool = False,
    ) -> models.ArchiveRecordsResponse:
        """Move the records that meet each limit given to Parquet, in as many calls as it takes."""
        records = 0
        while True:
            step = self._ask(
                models.ArchiveRecordsResponse,
                pb.ArchiveRecordsRequest,
                through_sequence=through_sequence,
                before_time=before_time,
                validate_only=validate_only,
            )
            records += step.records
            if not step.more:
                return replace(step, records=records)

    def create_snapshot(self) -> models.CreateSnapshotResponse:
        """Store a snapshot now, so that the next start replays nothing before it."""
        return self._ask(models.CreateSnapshotResponse, pb.CreateSnapshotRequest)

    def get_storage_status(self) -> models.GetStorageStatusResponse:
        """What Redis holds, and what has left it."""
        return self._ask(models.GetStorageStatusResponse, pb.GetStorageStatusRequest)

    def get_caller(self) -> models.GetCallerResponse:
        """The name and role that the gateway knows this client by."""
        return self._ask(models.GetCallerResponse, pb.GetCallerRequest)
