"""The manual's pages and their examples. As a program, it draws their pictures."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

from tests.browser import Explorer, chromium, opened
from tests.support import ROOT

BLOCK = re.compile(r"(?<!-->\n)^```(python|sh|toml)\n(.*?)^```", re.M | re.S)
PAGES = {
    path.stem: path.read_text(encoding="utf-8")
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
}


def photograph_the_explorer():
    with chromium() as browser, opened(browser, "nickel.html", 1100) as page:
        explorer = Explorer(page)
        explorer.choose("statistic", "Chance above a cutoff")
        explorer.click(400, 600)
        page.mouse.click(0, 0)
        page.locator("#explorer").screenshot(path="explorer.png")


def draw_the_pictures(folder):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for page in ("gallery", "report"):
            exec("\n".join(code for _, code in BLOCK.findall(PAGES[page])), {})
        photograph_the_explorer()
        for picture in Path().glob("*.png"):
            shutil.copy(picture, folder)


if __name__ == "__main__":
    draw_the_pictures(ROOT / "docs/gallery")
