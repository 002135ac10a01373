import pytest

from pipeline.cluster.placement import local_cluster


@pytest.fixture(scope="session")
def client():
    with local_cluster(2) as client:
        yield client
