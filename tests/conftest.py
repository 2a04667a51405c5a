import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests themselves run in parallel

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real public data sets, which the repository does not hold."""
    if not (folder := os.environ.get("DMFA_TEST_DATA")):
        pytest.skip("the real data sets are absent: set DMFA_TEST_DATA to their folder")
    assert Path(folder).is_dir(), f"DMFA_TEST_DATA={folder} is not a folder"
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["DMFA_CACHE"] = str(tmp_path_factory.mktemp("cache"))
