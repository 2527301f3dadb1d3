"""Makes docs/console.png from the demo: `.venv/bin/python docs/console_screenshot.py`.

It needs `chromium` on PATH, and the packages that `make test` installs.
"""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

from posfee_gateway.cli.start.demo.throwaway import throwaway_gateway
from posfee_gateway.cli.start.demo_month import play_month
from posfee_gateway.client import Client
from posfee_gateway.console.listener import Console
from posfee_gateway.console.settings import Settings

PICTURE = Path(__file__).with_name("console.png")


def photograph(chromium: str, url: str) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1280, "height": 800}, device_scale_factor=1.5)
        response = page.goto(url)
        if not (response and response.ok):
            sys.exit(f"the overview did not load:\n{page.inner_text('main')}")
        page.screenshot(path=PICTURE, full_page=True)
        browser.close()


def main() -> None:
    chromium = shutil.which("chromium") or sys.exit("needs chromium on PATH")
    with throwaway_gateway() as gateway, Client(gateway.target) as client:
        play_month(gateway.engine, client)
        with Console(Settings(port=0), client) as console:
            photograph(chromium, console.url)
    print(f"wrote {PICTURE}")


if __name__ == "__main__":
    main()
