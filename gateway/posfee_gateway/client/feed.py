"""Fills one at a time, batched for the caller."""

from posfee_gateway.client.service import ServiceMethods


class FeedMethods(ServiceMethods):
    pass
