"""Reads a report's markup."""

import base64
import html
import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd

from tests.support import succeeds


def without_scripts(file):
    return re.sub("<script.*?</script>", "", Path(file).read_text("utf-8"), flags=re.S)


def sections(file):
    """The markup under each heading."""
    _, *pieces = re.split("<h2.*?>(.*?)</h2>", without_scripts(file))
    return dict(zip(pieces[::2], map(html.unescape, pieces[1::2])))


def reported(recipe):
    Path("job.toml").write_text(recipe)
    succeeds("run", "job.toml")
    return sections("job-results/report.html")


def words(section):
    return re.sub("<.*?>", "", section)


def rows(section):
    """The text of each cell, without any interval."""
    cells = (re.findall("<td.*?>(.*?)(?:<small|</td)", row) for row in section.split("<tr>"))
    return [row for row in cells if row]


def downloaded(section):
    """Its first table, in full."""
    data = re.search('href="data:text/csv;base64,(.*?)"', section)[1]
    return pd.read_csv(io.BytesIO(base64.b64decode(data)))


def scene_in(page):
    """The explorer's data."""
    return json.loads(re.search('type="application/json".*?>(.*?)</script>', page)[1])


def numbers_in(array):
    return np.frombuffer(base64.b64decode(array["base64"]), array["type"])
