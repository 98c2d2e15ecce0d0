"""A report in a real browser."""

import shutil
from contextlib import contextmanager

import pytest

OFFLINE = ["background-networking", "component-update", "sync", "quic"]


@contextmanager
def shown(file, width=1280, *, scripts=True):
    """The page. It must load nothing else, and complain of nothing."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    requests, complaints = [], []
    with sync_playwright() as playwright:
        flags = [f"--disable-{feature}" for feature in OFFLINE]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        size = {"width": width, "height": 800}
        page = browser.new_page(viewport=size, java_script_enabled=scripts)
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: complaints.append(what))
        page.goto(file.as_uri())
        yield page
        browser.close()
    assert (requests, complaints) == ([file.as_uri()], [])
