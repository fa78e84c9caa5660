import pytest
from playwright.sync_api import expect

from tests.support.browser import CHROMIUM, chromium

expect.set_options(timeout=30_000)


@pytest.fixture
def page():
    """As wide as a phone."""
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 375, "height": 740})
        errors, addresses = [], set()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: addresses.add(request.url.split("/")[2].split(":")[0]))
        yield page
        assert errors == [] and addresses == {"127.0.0.1"}
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
