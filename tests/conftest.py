import gc
import os

from hypothesis import HealthCheck, settings

# Set before any test imports Prefect or an S3 client. The processes of tests inherit them.
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
os.environ["DO_NOT_TRACK"] = "1"
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["MPLBACKEND"] = "Agg"
# On small matrices its threads only spin, and take the core of the test next door.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# The libraries and the compiler keep millions of objects, which each collection looks through.
gc.set_threshold(100_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
