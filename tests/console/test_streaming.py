import threading

import anyio

from posfee_gateway.console import streaming
from posfee_gateway.console.refusals import json_refusal


def test_a_reader_that_stalls_loses_its_place_and_gets_no_end_of_file(monkeypatch):
    monkeypatch.setattr(streaming, "MAX_STALL_SECONDS", 0.01)
    downloads, sent = streaming.Streams(1, "downloads", threading.Event()), []

    async def send(message):
        if message.get("body") == b"second":
            await anyio.sleep_forever()
        sent.append(message)

    relay = streaming.Relay(iter([b"first", b"second"]), {}, downloads, json_refusal)
    anyio.run(relay, {}, anyio.sleep_forever, send)
    assert (sent[-1]["body"], sent[-1]["more_body"]) == (b"first", True)
    assert downloads.places.available_tokens == 1
