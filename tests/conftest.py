import os

os.environ["MPLBACKEND"] = "agg"
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    from tests.support import DATA

    if not DATA.is_dir():
        reason = "the test tables are absent: set SURVEST_TEST_DATA to their folder"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return DATA


@pytest.fixture(scope="session")
def table(data_folder):
    """Reads one of the test tables by name."""
    from tests.support import read_table

    return read_table


@pytest.fixture(scope="session")
def pollock(data_folder):
    from tests.support import pollock_table

    return pollock_table()
