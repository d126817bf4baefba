import shutil
import zipfile

import pytest
from playwright.sync_api import expect, sync_playwright

from tools.deployment import ROOT

expect.set_options(timeout=60_000)

LIGHTLY = [
    "--disable-gpu",
    "--disable-software-rasterizer",
    "--disable-features=SpareRendererForSitePerProcess,InitialWebUI,PreloadTopChromeWebUI,"
    "WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIReloadButton",
]
"""Or each window starts several processes to draw toolbars that nobody sees."""


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "Chromium is not on PATH. `make test` installs it."
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=LIGHTLY)
        yield launched
        launched.close()


@pytest.fixture(scope="module")
def check_accessibility():
    """axe-core's rules for WCAG 2.2 AA and its best practices, in light and in dark."""
    with zipfile.ZipFile(ROOT / ".cache" / "axe" / "playwright.jar") as jar:
        axe = jar.read("axe.min.js").decode()

    def check(page):
        page.evaluate(f"() => {{ {axe} }}")
        for scheme in ("dark", "light"):
            page.emulate_media(color_scheme=scheme)
            found = page.evaluate("axe.run({rules: {'target-size': {enabled: true}}})")
            assert found["passes"]
            assert [(v["id"], v["nodes"][0]["html"]) for v in found["violations"]] == [], page.url
        assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]

    return check


@pytest.fixture
def page(browser):
    """It fails the test on a script error, a dialog, or anything that the policy had to block."""
    opened, faults = browser.new_page(viewport={"width": 1100, "height": 800}), []
    opened.on("pageerror", faults.append)
    opened.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    opened.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    yield opened
    opened.close()
    assert faults == []
