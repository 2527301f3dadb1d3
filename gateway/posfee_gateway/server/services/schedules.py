"""RoundScheduleService: rounds that run by themselves."""

from posfee.v1.schedules_pb2_grpc import RoundScheduleServiceServicer
from posfee_gateway.server.services.base import Service


class RoundScheduleService(Service, RoundScheduleServiceServicer):
    pass
