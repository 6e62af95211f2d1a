"""Doctests run in an empty folder, with xmg and xarray imported."""

import pytest
import xarray as xr

import xmg


@pytest.fixture(autouse=True)
def _doctest_setting(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(xmg=xmg, xr=xr)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
