import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def _root():
    if os.geteuid() != 0:
        pytest.exit("These tests install Debian packages and make namespaces: run them as root.", 1)
