"""The console's pages on the large book: how long each takes, and how much it reads."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from operator import methodcaller
from typing import Any

from benchmarks.calls import Calls
from benchmarks.exchange import Exchange
from benchmarks.report import duration
from benchmarks.stage import Stage
from benchmarks.timing import expect, medians, timed
from posfee_gateway.console.links import link, url
from posfee_gateway.console.listener import Console
from posfee_gateway.console.settings import Settings
from tests.console.visitor import MeteredClient, Visitor
from tests.support.rig import ANY_PORT, serve

# At the full size, a round's records take tens of megabytes.
_MOST_KIB_FOR_A_PAGE = 512
_MOST_MIB_FOR_A_DOWNLOAD = 200
_PREVIEW, _REVERSAL = "a round's preview", "a reversal's preview"


def pages(stage: Stage) -> None:
    exchange = stage.plain
    exchange.time_round()
    visits = _visits(exchange)
    variables = {"POSFEE_CONSOLE_LISTEN": ANY_PORT, "POSFEE_TARGET": exchange.target}
    with serve(stage.new_folder(), "console", **variables) as console:
        web = Visitor(f"http://{console.address()}")

        def trial(name: str) -> float:
            # So that nothing which the gateway worked out for the last visit can be used again.
            Calls(exchange).deposit()
            return timed(lambda: expect(name, visits[name](web).status, 200))

        for name in (_PREVIEW, _REVERSAL):
            whole = f"Positions {exchange.last_round.positions:,}" in visits[name](web).text
            expect(f"{name} covers the whole book", whole, True)
        seconds = medians({name: partial(trial, name) for name in visits}, stage.repeats)
        before = console.peak_memory()
        download_seconds = timed(lambda: _download(web, exchange))
        growth = console.peak_memory() - before
    for name, each in seconds.items():
        stage.report.note(f"Console: {name}", duration(each))
    most = max(_bytes_read(exchange, visits)) / 2**10
    stage.report.under("The most that one page reads", most, _MOST_KIB_FOR_A_PAGE, "KiB")
    stage.report.note("Console: downloading the round as CSV", duration(download_seconds))
    work = "The console's memory for that download"
    stage.report.under(work, growth / 2**20, _MOST_MIB_FOR_A_DOWNLOAD, "MiB")


def _visits(exchange: Exchange) -> dict[str, Callable[[Any], Any]]:
    round_id, account_id = exchange.last_round.round_id, exchange.book.account_id(1)
    paths = {
        "overview": "/",
        "rounds": "/rounds",
        "a round, with one account's charge": link("rounds", round_id, account=account_id),
        "accounts": "/accounts",
        "an account and its statement": link("accounts", account_id),
        "accounts at risk": "/risk",
        "search": url("/search", q=account_id[:-2]),
    }
    terms = {"kind": "position_fee", "round_id": "console-preview", "rate": "0.001%"}
    reversal = {"round_id": round_id, "reversal_id": "console-preview"}
    return {name: methodcaller("get", path) for name, path in paths.items()} | {
        _PREVIEW: methodcaller("post", "/new-round/preview", terms),
        _REVERSAL: methodcaller("post", "/reversal/preview", reversal),
    }


def _bytes_read(exchange: Exchange, visits: dict[str, Callable[[Any], Any]]) -> list[int]:
    with MeteredClient(exchange.target) as client, Console(Settings(port=0), client) as console:
        totals = []
        for name, visit in visits.items():
            client.sizes.clear()
            expect(name, visit(Visitor(console.url)).status, 200)
            totals.append(sum(client.sizes))
        return totals


def _download(web: Any, exchange: Exchange) -> None:
    summary, lines = exchange.last_round, 0
    with closing(web.connect()) as connection:
        connection.request("GET", link("downloads/rounds", summary.round_id))
        response = connection.getresponse()
        while chunk := response.read(1 << 20):
            lines += chunk.count(b"\n")
    expect("records", lines - 1, summary.last_sequence - summary.first_sequence + 1)
