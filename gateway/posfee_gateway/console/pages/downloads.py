"""A round's records as CSV, passed on a batch at a time."""

import re

from starlette.responses import Response

from posfee_gateway.console.streaming import Relay
from posfee_gateway.console.visit import Visit, page
from posfee_gateway.files.exports.record_csv import csv_chunks


def round_records(visit: Visit) -> Response:
    # A stream takes an unknown round for one with no records.
    round_id = visit.client.get_round(visit.subject_id).round_id
    kind = visit.field("kind")
    # An ID may hold anything, and a header or a file's name may not.
    name = re.sub(r"[^A-Za-z0-9-]+", "_", "-".join(filter(None, ("round", round_id, kind))))
    return Relay(
        csv_chunks(visit.client, round_id=round_id, kinds=[kind] if kind else []),
        {
            "Content-Type": "text/csv; charset=utf-8",
            "Content-Disposition": f'attachment; filename="{name}.csv"',
        },
        visit.site.downloads,
        visit.refuse,
    )


ROUTES = [page("/downloads/rounds/{id:path}", round_records)]
