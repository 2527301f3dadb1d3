"""The schedules, each with its terms, its next slot and its last result."""

from starlette.responses import Response

from posfee_gateway.console.visit import Visit, page


def schedules(visit: Visit) -> Response:
    return visit.render("schedules.html", schedules=visit.client.list_round_schedules())


ROUTES = [page("/schedules", schedules)]
