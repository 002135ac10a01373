import shlex

import pytest


@pytest.fixture
def sbc(command):
    """Runs a command line that must end with `status`, and gives its output and notices."""

    def run(words, status=0):
        ended, out, err = command(*shlex.split(words))
        assert ended == status, err
        return out, err

    return run
