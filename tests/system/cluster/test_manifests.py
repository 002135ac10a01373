"""What can't be run without a container engine is held against its schema, or linted."""

import jsonschema
import pytest
import yaml

from tests.system.cluster.hosts import output
from tests.system.daemons import DEPLOY

KUBERNETES = DEPLOY / "kubernetes"


def test_the_dask_cluster_fits_the_operators_schema(dask_cluster_schema):
    spec = yaml.safe_load((KUBERNETES / "dask-cluster.yaml").read_text())["spec"]
    jsonschema.validate(spec, dask_cluster_schema)
    spec["worker"]["spec"]["containers"][0]["volumeMount"] = []
    with pytest.raises(jsonschema.ValidationError, match="volumeMount"):
        jsonschema.validate(spec, dask_cluster_schema)


@pytest.mark.parametrize("name", ["study-job.yaml", "network-policy.yaml"])
def test_kubernetes_own_kinds(tools, name):
    assert "passed" in output(tools / "kubernetes-validate", "--strict", KUBERNETES / name)


def test_the_compose_file(tools):
    schema = ["--builtin-schema", "vendor.compose-spec"]
    output(tools / "check-jsonschema", *schema, DEPLOY / "compose.yaml")


def test_the_dockerfile_and_the_scripts(tools):
    output(tools / "hadolint", DEPLOY / "Dockerfile")
    output(tools / "shellcheck", DEPLOY / "make-certificate.sh", DEPLOY / "slurm/study.sbatch")
