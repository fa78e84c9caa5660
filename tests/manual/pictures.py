"""Takes the manual's pictures of the page: `make pictures`."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from icepixel.cli.demo_site import write_demo_site
from tests.support.browser import chromium, go_to, press
from tests.support.running import running

DOCS = Path(__file__).parents[2] / "docs"


def show_a_rainbow(page):
    page.get_by_label("Test pattern").select_option("rainbow")


def find_the_break(page):
    go_to(page, "Strips")
    press(page, "Count LEDs")
    while page.get_by_role("button", name="Skip").is_visible():
        press(page, "Skip")
    page.mouse.wheel(0, -1000)


def take(browser, site, name, height, prepare):
    with running(site) as served:
        page = browser.new_page(viewport={"width": 1100, "height": height})
        page.goto(served.url)
        prepare(page)
        page.wait_for_timeout(7000)  # for notices to go
        page.screenshot(path=DOCS / name)
        page.close()


if __name__ == "__main__":
    with chromium() as browser, TemporaryDirectory() as first, TemporaryDirectory() as demo:
        tutorial = (DOCS / "first-strip.md").read_text(encoding="utf-8")
        Path(first, "site.toml").write_text(re.search(r"```toml\n(.*?)```", tutorial, re.S)[1], encoding="utf-8")
        take(browser, Path(first, "site.toml"), "first-strip.png", 520, show_a_rainbow)
        take(browser, write_demo_site(Path(demo), "127.0.0.1"), "commissioning.png", 470, find_the_break)
