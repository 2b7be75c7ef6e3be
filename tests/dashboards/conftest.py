import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.helpers import require


@pytest.fixture
def expected_errors():
    """A test adds parts of the console errors that it provokes."""
    return []


@pytest.fixture
def page(expected_errors):
    """A headless page that fails its test on a console error, or on any request beyond this machine."""
    browser_path = shutil.which("chromium") or shutil.which("chromium-browser")
    require(browser_path, "chromium on the PATH")
    problems = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path)
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.route(lambda url: not url.startswith(("http://127.0.0.1", "file:")), lambda route: route.abort())
        page.set_default_timeout(120_000)
        yield page
        browser.close()
    assert not [problem for problem in problems if not any(part in problem for part in expected_errors)]
