"""How fast blocks can be handed out, and so how many workers one driver can keep busy."""

import time

from pipeline.cluster.placement import local_cluster
from pipeline.run.dispatch import dispatch
from pipeline.run.worker import Target
from tests.benchmarks.harness import Row

BLOCKS = 3000


def empty_block(target, number):
    pass


def rows():
    """Driver and scheduler share this process and its one core, as they do with a cluster file."""
    target = Target("nowhere", "none")
    with local_cluster(2) as client:
        list(dispatch(client, empty_block, target, range(50), 60))
        began = time.process_time()
        events = list(dispatch(client, empty_block, target, range(BLOCKS), 60))
        seconds = time.process_time() - began
    assert sum(event is not None and event[1].error is None for event in events) == BLOCKS
    detail = f"{BLOCKS / seconds:.0f} a second: {1e3 * seconds / BLOCKS:.1f} ms of one core each"
    yield Row("handing out empty blocks, driver and scheduler together", "", None, detail)
