"""The pages in a real browser, and the demo that `make console` opens."""

import csv
import signal

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from posfee_gateway.server.access.tokens import Role
from tests.console.visitor import Visitor
from tests.support.rig import ANY_PORT, program, serve

WIDE_AND_LIGHT = {"viewport": {"width": 1280, "height": 800}, "color_scheme": "light"}
NARROW_AND_DARK = {"viewport": {"width": 360, "height": 740}, "color_scheme": "dark"}


@pytest.fixture(scope="module")
def chromium():
    path = program("chromium")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The address of `posfee console --demo`, which must leave nothing behind after Ctrl-C."""
    folder, scratch = tmp_path_factory.mktemp("demo"), tmp_path_factory.mktemp("tmp")
    with serve(folder, "console", "--demo", POSFEE_CONSOLE_LISTEN=ANY_PORT, TMPDIR=scratch) as run:
        yield f"http://{run.address()}"
        run.process.send_signal(signal.SIGINT)
        assert run.process.wait(60) == 0, run.log
        assert "Traceback" not in run.log
    assert list(scratch.iterdir()) == []


def press(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).click()


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Overview")).to_be_visible()


def faults_of(page):
    """What axe finds serious, and anything that makes the whole page scroll sideways."""
    # Further rows come from the same template, and axe takes its time over each.
    page.evaluate("document.querySelectorAll('.rows tr:nth-child(n+6)').forEach(r => r.remove())")
    found = [
        (page.title(), each["id"], each["nodes"][0]["html"])
        for each in Axe().run(page).response["violations"]
        if each["impact"] in ("serious", "critical")
    ]
    if page.evaluate("document.documentElement.scrollWidth > innerWidth"):
        found.append((page.title(), "wider than the window"))
    return found


def test_an_admin_runs_and_reverses_a_round_and_a_reader_finds_the_charge(chromium, guarded):
    ledger = guarded.client(Role.ADMIN)
    ledger.asset()
    ledger.instrument()
    ledger.deposit("ann", "1000")
    ledger.hold("ann", 10)
    with chromium.new_context(base_url=guarded.url) as context:
        page = context.new_page()
        main = page.get_by_role("main")
        page.goto("/")
        assert faults_of(page) == []
        sign_in(page, guarded.tokens[Role.ADMIN])

        press(page, "New round", "link")
        page.get_by_label("Round ID").fill("fee-1")
        page.get_by_label("Rate for every instrument").fill("1%")
        press(page, "Preview the round")
        expect(main).to_contain_text("Charged to holders10.00 USD")
        assert ledger.balance("ann") == "1000.00"
        page.get_by_role("button", name="Run this round").dblclick()
        expect(main).to_contain_text("It ran once, as previewed")
        page.reload()
        assert ledger.balance("ann") == "990.00"

        with page.expect_download() as download:
            press(page, "Download records (CSV)", "link")
        rows = csv.DictReader(download.value.path().read_text().splitlines())
        assert [row["amount"] for row in rows if row["account_id"] == "ann"] == ["10.00"]

        press(page, "Reverse this round", "link")
        press(page, "Preview the reversal")
        press(page, "Reverse the round")
        expect(main).to_contain_text("It ran once, as previewed")
        assert ledger.balance("ann") == "1000.00"

        press(page, "Sign out")
        sign_in(page, guarded.tokens[Role.READER])
        expect(page.get_by_role("link", name="New round")).to_have_count(0)
        page.get_by_role("searchbox").fill("ann")
        page.keyboard.press("Enter")
        charge = page.get_by_role("row").filter(has_text="Position fee on BTC: long 10")
        expect(charge.filter(has_text="-10.00 USD")).to_contain_text("990.00 USD")
        page.goto("/new-round")
        expect(main).to_contain_text("Your role cannot run rounds")


def test_the_demo_has_a_month_of_history_with_something_on_every_page(demo):
    web = Visitor(demo)
    rounds = web.call("ListRounds", page_size=1_000).json["rounds"]
    assert len({each["time"][:10] for each in rounds}) >= 31
    assert len({each["kind"] for each in rounds}) == 3
    assert any(each["liquidated_account_ids"] for each in rounds)
    overview = web.get("/").text
    assert "missed its slot" in overview
    assert "would be refused" not in overview
    assert "3 accounts are below maintenance margin" in web.get("/risk").text


@pytest.mark.parametrize("look", [WIDE_AND_LIGHT, NARROW_AND_DARK], ids=["wide", "narrow"])
def test_no_page_of_the_demo_has_a_serious_fault(chromium, demo, look):
    rounds = Visitor(demo).call("ListRounds", page_size=1_000).json["rounds"]
    heavy = next(each for each in rounds if each["liquidated_account_ids"] and each["schedule_id"])
    paths = ("/", "/risk", "/schedules", "/search?q=ma", "/trades/t-480001", "/nowhere")
    paths += (f"/rounds/{heavy['round_id']}", f"/accounts/{heavy['liquidated_account_ids'][0]}")
    with chromium.new_context(base_url=demo, **look) as context:
        page, faults = context.new_page(), []
        for path in paths:
            assert page.goto(path).ok or path == "/nowhere"
            faults += faults_of(page)
        page.goto("/new-round")
        for typed in ("much", "0.5%"):
            page.get_by_label("Rate for every instrument").fill(typed)
            with page.expect_navigation():
                press(page, "Preview the round")
            faults += faults_of(page)
        expect(page.get_by_role("button", name="Run this round")).to_be_visible()
    assert faults == []
