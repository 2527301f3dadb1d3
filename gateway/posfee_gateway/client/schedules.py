"""RoundScheduleService: rounds that run by themselves."""

from posfee_gateway.client.service import ServiceMethods


class ScheduleMethods(ServiceMethods):
    pass
