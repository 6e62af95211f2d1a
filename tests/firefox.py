"""Headless Firefox, behind as much of Playwright's page as `tests.browser.Explorer` uses.

Playwright drives only its own build of Firefox, so this speaks Marionette to the installed one.
"""

import contextlib
import json
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

_PREFERENCES = {"marionette.port": 0, "network.dns.disabled": True}
_KEYS = {
    **{"Backspace": "\ue003", "Tab": "\ue004", "Enter": "\ue007", "Shift": "\ue008"},
    **{"Control": "\ue009", "PageUp": "\ue00e", "PageDown": "\ue00f"},
    **{"ArrowLeft": "\ue012", "ArrowUp": "\ue013", "ArrowRight": "\ue014", "ArrowDown": "\ue015"},
}
_PATIENCE = 60  # seconds


def _once(is_ready, what):
    deadline = time.monotonic() + _PATIENCE
    while not is_ready():
        assert time.monotonic() < deadline, f"{what} did not come"
        time.sleep(0.02)


@contextlib.contextmanager
def firefox_page():
    program = shutil.which("firefox-esr")
    if program is None:
        pytest.skip("There is no Firefox on the PATH (Debian: firefox-esr).")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});" for k, v in _PREFERENCES.items())
        Path(folder, "user.js").write_text("\n".join(lines))
        command = [program, "--headless", "--marionette", "--no-remote", "--profile", folder]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        try:
            port = Path(folder, "MarionetteActivePort")
            _once(lambda: port.exists() and port.read_text().strip(), "Firefox")
            address = "127.0.0.1", int(port.read_text())
            with socket.create_connection(address, _PATIENCE) as link, link.makefile("rwb") as file:
                yield _Page(file)
        finally:
            process.terminate()
            process.wait()


class _Page:
    def __init__(self, file):
        self._file, self.keyboard = file, self
        self._receive()
        self._ask("NewSession")

    def _receive(self):
        length = b"".join(iter(lambda: self._file.read(1) or pytest.fail("Firefox ended"), b":"))
        return json.loads(self._file.read(int(length)))

    def _ask(self, command, **parameters):
        message = json.dumps([0, 1, f"WebDriver:{command}", parameters]).encode()
        self._file.write(b"%d:%s" % (len(message), message))
        self._file.flush()
        *_, error, result = self._receive()
        assert error is None, error
        return result and result.get("value")

    def _element(self, selector):
        return next(iter(self._ask("FindElement", using="css selector", value=selector).values()))

    def _act(self, kind, *actions):
        self._ask("PerformActions", actions=[{"type": kind, "id": kind, "actions": actions}])

    def evaluate(self, expression):
        return self._ask("ExecuteScript", script=f"return {expression}", args=[])

    def goto(self, url):
        self._ask("Navigate", url=url)

    def reload(self):
        self._ask("Refresh")

    def go_back(self):
        self._ask("Back")

    def set_viewport_size(self, size):
        self._ask("SetWindowRect", **size)

    def wait_for_selector(self, selector):
        _once(lambda: self.evaluate(f"!!document.querySelector({selector!r})"), selector)

    def focus(self, selector):
        self.evaluate(f"document.querySelector({selector!r}).focus()")

    def select_option(self, selector, label):
        labels = self.evaluate(f"Array.from(document.querySelector({selector!r}), (o) => o.text)")
        self.click(f"{selector} :nth-child({labels.index(label) + 1})")

    def press(self, keys):
        values = [_KEYS.get(key, key) for key in (keys.split("+") if len(keys) > 1 else keys)]
        downs = [{"type": "keyDown", "value": value} for value in values]
        self._act("key", *downs, *({"type": "keyUp", "value": value} for value in values[::-1]))

    def type(self, text):
        for character in text:
            self.press(character)

    def hover(self, selector, position, *then):
        element = f"document.querySelector({selector!r})"
        self.evaluate(f"{element}.scrollIntoView({{block: 'nearest'}})")
        corner = self.evaluate(f"{element}.getBoundingClientRect().toJSON()")
        x, y = (round(corner[name] + position[name]) for name in "xy")
        self._act("pointer", {"type": "pointerMove", "x": x, "y": y, "duration": 0}, *then)

    def click(self, selector, position=None):
        if position is None:
            self._ask("ElementClick", id=self._element(selector))
        else:
            presses = ({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))
            self.hover(selector, position, *presses)
