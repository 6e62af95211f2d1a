"""As a program, it photographs the report and the explorer in Chromium."""

import contextlib
import tempfile

from docs.tools.examples import DOCS, examples_in, run_outside_notebook
from docs.tools.refresh import save_small
from tests.browser import Explorer, chromium, opened

PICTURES = DOCS / "pictures"


def photograph_report() -> None:
    run_outside_notebook("sh", "xmg demo")
    with chromium() as browser, opened(browser, "demo-results/report.html", 900) as page:
        top = {
            "x": 0,
            "y": 0,
            "width": 900,
            "height": page.locator("h2").nth(1).bounding_box()["y"],
        }
        save_small(page.screenshot(clip=top), PICTURES / "report.png")


def photograph_explorer() -> None:
    (example,) = examples_in((DOCS / "guides/report.md").read_text(encoding="utf-8"))
    exec(example.code, {})
    with chromium() as browser, opened(browser, "nickel.html", 1100) as page:
        explorer = Explorer(page)
        page.select_option("#xmg-view", index=1)
        explorer.enter("cutoff", 1.5)
        page.mouse.click(0, 0)
        save_small(page.locator("#explorer").screenshot(), PICTURES / "explorer.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        photograph_report()
        photograph_explorer()
