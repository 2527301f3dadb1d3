"""A round's records as CSV, passed on a batch at a time."""

from starlette.routing import Route

ROUTES: list[Route] = []
