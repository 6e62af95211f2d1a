"""No credential reaches a saved file or a message."""

import json
import traceback
from pathlib import Path

import pytest

import xmg
from tests import servers
from tests.support import command, succeeds
from xmg.core.secrets import plain_url, without_secrets


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    xmg.datasets.clustered().samples.mg.to_csv(folder / "s.csv")
    with servers.web(folder) as address:
        yield address


@pytest.mark.parametrize(
    ("url", "options"),
    [
        ("http://HOST/s.csv", {"client_kwargs": {"cookies": {"id": "dummy-one"}}}),
        ("http://HOST/s.csv", {"params": {"s": "dummy-two"}, "headers": {"X-A": "dummy-three"}}),
        ("http://me:ab@dummy-four@HOST/s.csv", {}),
        ("http://HOST/s.csv?sig=dummy-five", {}),
    ],
)
@pytest.mark.slow
def test_a_run_saves_none(host, url, options):
    Path("job.toml").write_text(
        f"samples = {{ file = '{url.replace('HOST', host)}', value = 'gold' }}\n"
        "grid.step = 200\nvalidation.enabled = false\nmodel.nugget = 1.0"
    )
    printed = succeeds("run", "job.toml", "-o", "out", "--storage-options", json.dumps(options))
    saved = [path.read_bytes() for path in Path("out").rglob("*") if path.is_file()]
    assert not any(b"dummy-" in text for text in (printed.encode(), *saved))
    assert f"http://{host}/s.csv" in Path("out/recipe.toml").read_text()


@pytest.mark.slow
def test_an_error_shows_no_signature(host):
    url = f"http://{host}/absent.json?sig=" + "dummy-six"
    with pytest.raises((xmg.InputError, OSError)) as caught:
        xmg.load_transform(url)
    shown = "".join(traceback.format_exception(caught.value)) + command("info", url)[1]
    assert "absent.json" in shown
    assert "dummy-" not in shown


def test_only_listed_options_are_saved():
    options = {
        "passphrase": "dummy-seven",
        "unheard_of": "dummy-eight",
        "anon": False,
        "client_kwargs": {"region_name": "eu-north-1", "aws_session_token": "dummy-nine"},
        "endpoint_url": "https://me:dummy-ten@127.0.0.1:9000",
    }
    assert without_secrets(options) == {
        "anon": False,
        "client_kwargs": {"region_name": "eu-north-1"},
        "endpoint_url": "https://127.0.0.1:9000",
    }


@pytest.mark.parametrize(
    ("url", "plain"),
    [
        ("abfs://container@account.example/a.csv", "abfs://container@account.example/a.csv"),
        ("az://container@account/a.csv?sig=s&se=1", "az://container@account/a.csv"),
        ("sftp://me:p@ss/w@host.example:22/a.csv", "sftp://host.example:22/a.csv"),
        ("https://token@host.example/a.csv", "https://host.example/a.csv"),
        ("http://host.example:80/holes@2020.csv", "http://host.example:80/holes@2020.csv"),
        ("s3://bucket/which?/k.zarr", "s3://bucket/which?/k.zarr"),
    ],
)
def test_a_url_loses_its_secrets_and_nothing_else(url, plain):
    assert plain_url(url) == plain
