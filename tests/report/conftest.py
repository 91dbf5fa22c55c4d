import shutil

import pytest

CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
PATIENCE_MS = 120_000


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session: Playwright's event loop would be running in other folders' tests."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not on PATH")
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    with api.sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Opens an address. The test fails if the page logs an error, opens a dialog or calls another host."""
    contexts, faults = [], []

    def open_page(url, width=1280, expected_errors=()):
        contexts.append(browser.new_context(viewport={"width": width, "height": 900}))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE_MS)
        own = url if url.startswith("file:") else "/".join(url.split("/")[:3]) + "/"

        def logged(message):
            if message.type == "error" and not any(text in message.text for text in expected_errors):
                faults.append(message.text)

        def requested(request):
            if not request.url.startswith((own, "data:", "blob:")):
                faults.append(f"a request to {request.url}")

        page.on("console", logged)
        page.on("request", requested)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append("a dialog opened"), dialog.dismiss()))
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
