import pytest

from tests.console.visitor import Visitor, running_console
from tests.support.rig import Secured


@pytest.fixture
def web(venue):
    """A visitor to a console whose gateway asks for no token."""
    with running_console(venue.gateway.target) as console:
        yield Visitor(console.url)


@pytest.fixture
def book(usd):
    """At 1% of the mark, ann pays 10.00, bob pays 5.00, and cy cannot pay its 10.00."""
    usd.instrument("BTC", mark="100", margin="0.01")
    for account, balance, size in (("ann", "1000", 10), ("bob", "500", -5), ("cy", "6", 10)):
        usd.deposit(account, balance)
        usd.hold(account, size)
    return usd


@pytest.fixture
def guarded(store, tmp_path):
    """A gateway that asks for TLS and tokens, and a console for it at `guarded.url`."""
    with Secured(tmp_path) as secured:
        secured.start(**store)
        console = running_console(secured.target, tls_ca=secured.authority.cert)
        secured.url = secured.enter_context(console).url
        yield secured
