"""Small studies for the tests, and filling a store without a cluster."""

import xarray as xr

from pipeline import load_study
from pipeline.run import stages, worker
from pipeline.store.files import files_at
from pipeline.store.record import read_record

MORNING = """
[scenario]
interval = "15min"
arrivals = [20, 45, 52, 0, 18]
servers = [6, 10, 10, 0, 5]
service_time = "3min"
"""
SWEEP = """
[sweep]
arrival_scale = { from = 0.8, to = 1.2, step = 0.1 }
extra_servers = [-1, 0, 1]
"""
ONE_MEASURE = '[solve]\nmeasures = ["in_system"]\n'
UNVALIDATED = '[validate]\nmethod = "none"\n'

DAYS = """time,arrivals,service_time
2024-03-04 08:00,20,180
2024-03-04 08:30,45,200
2024-03-04 09:00,30,190
2024-03-05 08:00,25,170
2024-03-05 08:30,60,180
2024-03-05 09:00,10,210
2024-03-07 08:00,15,160
2024-03-07 08:30,35,180
2024-03-07 09:00,50,240
"""
BY_DAY = '[table]\npath = "forecast.csv"\nsplit = "day"\n'


def write_study(folder, text, table=None):
    if table is not None:
        (folder / "forecast.csv").write_text(table, encoding="utf-8")
    path = folder / "study.toml"
    path.write_text(text, encoding="utf-8")
    return path


def study_of(folder, text, table=None):
    return load_study(write_study(folder, text, table))


def solve_here(store, blocks=None):
    """Run the workers' own task in this process."""
    files = files_at(store)
    record = read_record(files)
    for block in range(record.plan.count) if blocks is None else blocks:
        worker.solve_block(worker.Target(files.url, record.id), block)


def run_here(study, store, **options):
    stages.prepare(study, store, **options)
    solve_here(store)
    return stages.summarise(store)


def loaded(store):
    return xr.open_zarr(store, chunks=None).load()


def assert_same_values(store, expected):
    """Bit for bit. The root's attributes hold times, so they differ."""
    found, wanted = (loaded(path).drop_attrs(deep=False) for path in (store, expected))
    xr.testing.assert_identical(found, wanted)


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}
