"""Long work shows that it is going on, but only to a person."""

import io
import sys
import threading

import numpy as np
import pytest

import xmg
from tests.support import scattered
from xmg.compute import jit
from xmg.core import activity
from xmg.model import multigaussian


class Screen(io.StringIO):
    def __init__(self, terminal=True):
        super().__init__()
        self.terminal, self.written = terminal, threading.Event()

    def isatty(self):
        return self.terminal

    def write(self, text):
        self.written.set()
        return super().write(text)


def screen(monkeypatch, terminal=True):
    monkeypatch.setattr(activity, "_DELAY", 0.0)
    monkeypatch.delenv("XMG_PROGRESS", raising=False)
    monkeypatch.setattr(sys, "stderr", Screen(terminal))
    return sys.stderr


def test_a_fit_shows_itself_in_a_terminal_and_leaves_the_line_blank(monkeypatch):
    terminal, fit_domains = screen(monkeypatch), multigaussian.fit_domains

    def slowly(*arguments):
        assert terminal.written.wait(60)
        return fit_domains(*arguments)

    monkeypatch.setattr(multigaussian, "fit_domains", slowly)
    xmg.MultiGaussian.fit(scattered().to_dataset(), "v", model=xmg.Model([], 1.0))
    first, *_, last = filter(None, terminal.getvalue().split("\r"))
    assert first.startswith("Fitting the model (") and last.isspace()


def test_compiling_says_so(monkeypatch):
    labels, deep = [], jit._with_deep_stack

    def noting(*arguments):
        labels.append(activity._status.labels[-1])
        return deep(*arguments)

    monkeypatch.setattr(jit, "_with_deep_stack", noting)
    part = jit.inline(lambda value: value / 2)
    assert jit.numba.njit(lambda values: part(values[0]))(np.array([84.0])) == 42
    assert labels[0].startswith("Compiling") and not activity._status.labels


@pytest.mark.parametrize("reason", ["a log", "turned off"])
def test_nothing_is_shown(monkeypatch, reason):
    output = screen(monkeypatch, terminal=reason != "a log")
    if reason == "turned off":
        monkeypatch.setenv("XMG_PROGRESS", "0")
    with activity.working("Fitting"):
        assert not output.written.wait(0.1)


@pytest.mark.slow
def test_a_notebook_gets_one_line_that_is_updated_and_then_emptied(monkeypatch):
    from jupyter_client.manager import start_new_kernel

    monkeypatch.delenv("XMG_PROGRESS", raising=False)
    code = """
import time
from xmg.core import activity
with activity.working("Fitting"):
    while activity._status.showing is None:
        time.sleep(0.05)
"""
    manager, client = start_new_kernel()
    messages = []
    try:
        client.execute_interactive(code, output_hook=messages.append, timeout=120)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    shown = [each for each in messages if each["msg_type"].endswith("display_data")]
    assert [each["msg_type"] for each in shown].count("display_data") == 1
    texts = [each["content"]["data"]["text/plain"] for each in shown]
    assert texts[0].startswith("Fitting (") and texts[-1] == ""
