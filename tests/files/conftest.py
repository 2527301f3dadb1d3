import pytest


@pytest.fixture
def btc(usd):
    """USD, and BTC in steps of 0.001."""
    usd.instrument(mark="50000", margin="0.01", inverse_step_size=1000)
    return usd
