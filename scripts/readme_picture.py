"""Draw docs/images/report.png: the first screen of the demo's page. Needs Chromium on the PATH."""

import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import jaxnow

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "report.png"


def main():
    with tempfile.TemporaryDirectory() as scratch:
        run = jaxnow.demo(sys.argv[1] if sys.argv[1:] else scratch)
        with sync_playwright() as driver:
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
            size = {"width": 1200, "height": 800}
            page = browser.new_context(viewport=size, offline=True).new_page()
            page.goto((run.path / "report.html").resolve().as_uri())
            box = page.locator("#nowcast").bounding_box()
            size["height"] = box["y"] + box["height"] + 8
            page.screenshot(path=PICTURE, clip={"x": 0, "y": 0, **size})


if __name__ == "__main__":
    main()
