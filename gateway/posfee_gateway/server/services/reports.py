"""ReportService: revenue and statements."""

from posfee.v1.reports_pb2_grpc import ReportServiceServicer
from posfee_gateway.server.services.base import Service


class ReportService(Service, ReportServiceServicer):
    pass
