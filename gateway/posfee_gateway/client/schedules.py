"""RoundScheduleService: rounds that run by themselves."""

from typing import Unpack

from posfee.v1 import schedules_pb2 as pb
from posfee_gateway.client import models
from posfee_gateway.client.service import ServiceMethods, WriteOptions


class ScheduleMethods(ServiceMethods):
    def set_round_schedule(
        self, schedule: models.RoundSchedule, **options: Unpack[WriteOptions]
    ) -> models.SetRoundScheduleResponse:
        """Add a schedule, or replace the one with its ID. No slot before this moment is run."""
        return self._ask(
            models.SetRoundScheduleResponse,
            pb.SetRoundScheduleRequest,
            schedule=schedule,
            **options,
        )

    def list_round_schedules(self) -> list[models.RoundSchedule]:
        """Every schedule in order of ID, with its next slot and its last result."""
        schedules: list[models.RoundSchedule] = []
        token = ""
        while True:
            page = self._ask(
                models.ListRoundSchedulesResponse, pb.ListRoundSchedulesRequest, page_token=token
            )
            schedules += page.schedules
            if not (token := page.next_page_token):
                return schedules

    def delete_round_schedule(
        self, schedule_id: str, **options: Unpack[WriteOptions]
    ) -> models.Receipt:
        """Remove a schedule. The rounds that it ran stay."""
        return self._write(pb.DeleteRoundScheduleRequest, schedule_id=schedule_id, **options)
