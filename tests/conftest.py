import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings, which belong to others and are not part of the project."""
    folder = os.environ.get("DCODA_TEST_DATA", "")
    if not folder or not Path(folder).is_dir():
        pytest.skip("real data absent: set DCODA_TEST_DATA to its folder")
    return Path(folder).resolve()
