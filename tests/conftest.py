import os

import pytest

import pidtune
from tests.jobs import reference_job

os.environ["QT_QPA_PLATFORM"] = "offscreen"


@pytest.fixture(scope="session")
def reference_result():
    return pidtune.tune(reference_job())
