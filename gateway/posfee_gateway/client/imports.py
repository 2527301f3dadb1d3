"""ImportService: which rows of a file have been applied."""

from posfee_gateway.client.service import ServiceMethods


class ImportMethods(ServiceMethods):
    pass
