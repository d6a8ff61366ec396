import os
import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture
def browse():
    """Opens a page, and in the end asserts that it gave no error and no network request."""
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    executable = next(filter(None, map(shutil.which, names)), None)
    if not executable:
        pytest.skip("needs Chromium on PATH, or named by CHROMIUM")
    faults = []
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        page = playwright.chromium.launch(executable_path=executable, args=quiet).new_page()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
        yield lambda path: page.goto(path.absolute().as_uri()) and page
    assert faults == []
