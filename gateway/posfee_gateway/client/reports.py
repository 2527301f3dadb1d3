"""ReportService: revenue and statements."""

from posfee_gateway.client.service import ServiceMethods


class ReportMethods(ServiceMethods):
    pass
