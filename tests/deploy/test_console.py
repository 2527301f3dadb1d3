"""The console, on each platform's settings and secrets."""

import pytest

from tests.deploy.shipped import assert_console_shows_the_round, charge_the_example_book


@pytest.mark.parametrize("platform", ["kubernetes", "compose"])
def test_the_console_shows_a_round_to_a_reader_who_has_signed_in(site, platform):
    with site.serve(platform, "gateway") as gateway:
        charge_the_example_book(site.cli("operator", gateway.address()))
        with site.serve(platform, "console", POSFEE_TARGET=gateway.address()) as console:
            assert_console_shows_the_round(site, console.address())
