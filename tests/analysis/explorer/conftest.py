"""A tab in each real browser."""

import pytest
from playwright.sync_api import sync_playwright
from programs import program

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# Playwright turns most of Firefox's own traffic off. These turn off the rest.
QUIET_FIREFOX = {
    "network.captive-portal-service.enabled": False,
    "network.dns.disabled": True,
    "browser.region.update.enabled": False,
    "dom.push.connection.enabled": False,
}
# Playwright loses track of a page that Back brings out of memory, so it is loaded again.
NO_BACK_CACHE = {"browser.sessionhistory.max_total_viewers": 0}


@pytest.fixture(
    scope="module", params=["chromium", pytest.param("firefox", marks=pytest.mark.slow)]
)
def tab(request):
    with sync_playwright() as playwright:
        if request.param == "chromium":
            path = program("chromium", "chromium-browser", "google-chrome")
            browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        else:
            # This channel drives an ordinary Firefox, rather than Playwright's own build.
            browser = playwright.firefox.launch(
                channel="moz-firefox",
                executable_path=program("firefox-esr", "firefox"),
                firefox_user_prefs=QUIET_FIREFOX | NO_BACK_CACHE,
            )
        yield browser.new_page()
        browser.close()


@pytest.fixture
def visit(tab):
    """Opens a page. Any request for something else, message or dialog then fails the test."""
    opened, requests, problems = [], [], []
    listeners = {
        "request": lambda request: requests.append(request.url),
        "console": lambda message: problems.append(message.text),
        "pageerror": lambda error: problems.append(error),
        "dialog": lambda dialog: (problems.append(dialog.message), dialog.dismiss()),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_page(path, width=1280):
        opened.append(path.resolve().as_uri())
        tab.set_viewport_size({"width": width, "height": 800})
        tab.goto(opened[-1])
        return tab

    yield open_page
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert [url for url in requests if url not in opened and not url.startswith("data:")] == []
    assert problems == []
