import os

# The tests run in parallel already, and BLAS threads would only fight them for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _commands_run_as_users_run_them():
    """This process keeps its warnings of text without an encoding, but passes none on."""
    os.environ.pop("PYTHONWARNDEFAULTENCODING", None)
