"""Headless Chromium, on pages that the tests write."""

import contextlib
import re
import shutil
from pathlib import Path

import pytest

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@contextlib.contextmanager
def chromium():
    programs = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    program = next(filter(None, programs), None)
    if program is None:
        pytest.skip("There is no Chromium on the PATH (Debian: chromium).")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET)
        yield browser
        browser.close()


@contextlib.contextmanager
def opened(browser, file, width=1200, **options):
    """On leaving, there must have been no script error, and no request but that for the file."""
    url, faults = Path(file).resolve().as_uri(), []
    context = browser.new_context(viewport={"width": width, "height": 900}, offline=True, **options)
    page = context.new_page()
    page.set_default_timeout(60_000)
    page.on("pageerror", lambda error: faults.append(error.stack or str(error)))
    page.on("console", lambda said: said.type == "error" and faults.append(said.text))
    page.on(
        "request", lambda asked: asked.url.startswith((url, "data:")) or faults.append(asked.url)
    )
    try:
        page.goto(url)
        yield page
    finally:
        context.close()
        assert not faults, faults


def number_in(text):
    """At the start of a figure with its unit. One that is too small to show is 0."""
    return 0.0 if text.startswith("<") else float(re.match(r"[-\d.e]+", text.replace(",", ""))[0])


class Explorer:
    """Works the controls as a user would, and reads what they show."""

    def __init__(self, page):
        self.page = page
        self.wait()

    def wait(self):
        self.page.wait_for_selector("#explorer[aria-busy=false]")

    def wait_for_layout(self):
        """A new size or address reaches the page a frame or two later."""
        frame = "new Promise(requestAnimationFrame)"
        self.page.evaluate(f"{frame}.then(() => {frame}).then(() => {frame})")
        self.wait()

    def press(self, key, name=None):
        if name is not None:
            self.page.focus(f"#xmg-{name}")
        self.page.keyboard.press(key)
        self.wait()

    def enter(self, name, value, finish="Enter"):
        """Key by key, over what the box held."""
        self.page.focus(f"#xmg-{name}")
        for key in ("Control+a", "Backspace"):
            self.page.keyboard.press(key)
        self.page.keyboard.type(str(value))
        if finish is not None:
            self.page.keyboard.press(finish)
        self.wait()

    def download(self, selector):
        with self.page.expect_download() as started:
            self.page.click(selector)
        return started.value

    def choose(self, name, label):
        self.page.select_option(f"#xmg-{name}", label=label)
        self.wait()

    def type(self, name, value):
        self.page.fill(f"#xmg-{name}", str(value))
        self.wait()

    def text(self, name):
        return self.page.text_content(f"#xmg-{name}")

    def drag(self, name, share):
        """Returns the slider's new value."""
        slider = self.page.locator(f"#xmg-{name}")
        size = slider.bounding_box()
        slider.drag_to(
            slider, target_position={"x": share * size["width"], "y": size["height"] / 2}
        )
        self.wait()
        return float(slider.input_value())

    def _of_map(self, expression, chart="map"):
        view = f"Bokeh.index.roots.find((view) => view.el.closest('#xmg-{chart}'))"
        return self.page.evaluate(f"((view) => {expression})({view})")

    def _spot(self, x, y):
        """Where the map's axes have these coordinates."""
        scales = f"[view.frame.x_scale.compute({x}), view.frame.y_scale.compute({y})]"
        return {"position": dict(zip("xy", self._of_map(scales)))}

    def click(self, x, y):
        self.page.click("#xmg-map", **self._spot(x, y))
        self.wait()

    def tap(self, x, y):
        self.page.tap("#xmg-map", **self._spot(x, y))
        self.wait()

    def hover(self, x, y):
        self.page.hover("#xmg-map", **self._spot(x, y))
        return self.text("tip")

    @property
    def totals(self):
        """The rows of the first table, after its heads."""
        rows = self.page.locator(".totals").first.locator("tr").all()
        return [row.locator("th, td").all_text_contents() for row in rows]

    def drawn(self, source, column, chart="map"):
        """What Bokeh has been given to draw."""
        data = f"view.model.document.get_model_by_name('{source}').data.{column}"
        if source == "cells":
            return self._of_map(f"Array.from({data}[0])")
        return self._of_map(f"Array.from({data})", chart)

    @property
    def width(self):
        return self._of_map("view.model.x_range.end - view.model.x_range.start")

    @property
    def place(self):
        return {
            axis: float(at) for axis, at in re.findall(r"([xyz]) ([-\d.e]+)", self.text("place"))
        }

    @property
    def values(self):
        names, shown = (
            self.page.locator(f"#xmg-values {tag}").all_text_contents() for tag in ("th", "td")
        )
        return dict(zip(names, shown))
