from textwrap import dedent

import pytest

from pipeline.errors import StudyError
from pipeline.tables.reading import read_table


@pytest.fixture
def read(tmp_path):
    """Read a table from text, or from bytes as they are."""

    def read(content, **settings):
        path = tmp_path / "t.csv"
        data = content if isinstance(content, bytes) else dedent(content).lstrip("\n").encode()
        path.write_bytes(data)
        return read_table(path, **settings)

    return read


@pytest.fixture
def refusal(read):
    """The message with which a table is refused."""

    def refusal(content, **settings):
        with pytest.raises(StudyError) as error:
            read(content, **settings)
        return str(error.value)

    return refusal
