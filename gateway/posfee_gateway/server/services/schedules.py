"""RoundScheduleService: rounds that run by themselves."""

from posfee.v1 import schedules_pb2 as pb
from posfee.v1.schedules_pb2_grpc import RoundScheduleServiceServicer
from posfee_engine.ledger.checks import checked_id
from posfee_engine.ledger.limits import MAX_SCHEDULE_ID_BYTES
from posfee_engine.rules.rounds.schedules import DeleteRoundSchedule, SetRoundSchedule, standings
from posfee_gateway.server.services.base import Context, Service
from posfee_gateway.server.wire.fields import Fields
from posfee_gateway.server.wire.replies import MESSAGE_BYTES
from posfee_gateway.server.wire.schedules import schedule_message, schedule_of


class RoundScheduleService(Service, RoundScheduleServiceServicer):
    def SetRoundSchedule(
        self, request: pb.SetRoundScheduleRequest, context: Context
    ) -> pb.SetRoundScheduleResponse:
        schedule_id = checked_id(
            request.schedule.id, "schedule.id", most_bytes=MAX_SCHEDULE_ID_BYTES
        )
        command = SetRoundSchedule(schedule_id, schedule_of(Fields(request).child("schedule")))
        return self.write(request, command, pb.SetRoundScheduleResponse, id_optional=True)

    def DeleteRoundSchedule(
        self, request: pb.DeleteRoundScheduleRequest, context: Context
    ) -> pb.DeleteRoundScheduleResponse:
        command = DeleteRoundSchedule(Fields(request).id("schedule_id"))
        return self.write(request, command, pb.DeleteRoundScheduleResponse, id_optional=True)

    def ListRoundSchedules(
        self, request: pb.ListRoundSchedulesRequest, context: Context
    ) -> pb.ListRoundSchedulesResponse:
        after = Fields(request).id("page_token", optional=True)
        with self.engine.reading() as (ledger, _):
            rest = [each for each in standings(ledger) if each[0] > after]
        reply, size = pb.ListRoundSchedulesResponse(), 0
        for standing in rest:
            message = schedule_message(*standing)
            size += message.ByteSize()
            if reply.schedules and size > MESSAGE_BYTES:
                reply.next_page_token = reply.schedules[-1].id
                break
            reply.schedules.append(message)
        return reply
