import gc
import os

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "agg"
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

gc.set_threshold(100_000)  # as the command does: the default spends a tenth of the time collecting

settings.register_profile(
    "xmg",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("xmg")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
