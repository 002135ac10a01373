"""The manifests of a cluster that lasts one run: its `DaskCluster`, and its certificate."""

import base64
import json
from collections.abc import Mapping
from typing import Any

from distributed import Security

CERTIFICATE, KEY = "cert.pem", "key.pem"

_PORTS = {"tcp-comm": 8786, "http-dashboard": 8787}
# The operator can't speak Dask's TLS. To retire workers and to notice an idle cluster it uses this
# HTTP API, which runs no code and holds no results. Dask's other pages are left out.
_HTTP_ROUTES = ["distributed.http.health", "distributed.http.scheduler.api"]
_TLS = {
    "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True",
    "DASK_DISTRIBUTED__COMM__DEFAULT_SCHEME": "tls",
    "DASK_DISTRIBUTED__COMM__TLS__CA_FILE": f"/tls/{CERTIFICATE}",
    **{
        f"DASK_DISTRIBUTED__COMM__TLS__{role}__{part}": f"/tls/{file}"
        for role in ("SCHEDULER", "WORKER", "CLIENT")
        for part, file in (("CERT", CERTIFICATE), ("KEY", KEY))
    },
}


def cluster_spec(name: str, workers: int, settings: Mapping[str, Any]) -> dict[str, Any]:
    # On every interface, because a forwarded port arrives on the pod's loopback.
    listening = ["--host=0.0.0.0", "--protocol=tls", "--no-dashboard", "--dashboard-address=:8787"]
    scheduler = _pod(
        name,
        settings,
        {"DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES": json.dumps(_HTTP_ROUTES)},
        name="scheduler",
        args=["dask", "scheduler", *listening],
        ports=[{"name": key, "containerPort": port} for key, port in _PORTS.items()],
        readinessProbe={
            "httpGet": {"port": "http-dashboard", "path": "/health"},
            "periodSeconds": 2,
        },
    )
    worker = _pod(
        name,
        settings,
        {"DASK_SCHEDULER_ADDRESS": f"tls://{name}-scheduler:{_PORTS['tcp-comm']}"},
        name="worker",
        args=[
            *_worker_command(settings["worker_command"]),
            *("--name=$(DASK_WORKER_NAME)", "--no-dashboard", "--dashboard-address=127.0.0.1:0"),
        ],
    )
    service = {
        "type": settings["scheduler_service_type"],
        "selector": {"dask.org/cluster-name": name, "dask.org/component": "scheduler"},
        "ports": [{"name": key, "port": port, "targetPort": key} for key, port in _PORTS.items()],
    }
    return {
        "apiVersion": "kubernetes.dask.org/v1",
        "kind": "DaskCluster",
        "metadata": {"name": name},
        "spec": {
            "idleTimeout": settings["idle_timeout"],
            "scheduler": {"spec": scheduler, "service": service},
            "worker": {"replicas": workers, "spec": worker},
        },
    }


def secret_spec(cluster: Mapping[str, Any]) -> dict[str, Any]:
    """A new certificate, which is its own authority: whoever holds its key may connect."""
    made = Security.temporary()
    name, uid = cluster["metadata"]["name"], cluster["metadata"]["uid"]
    owner = {"apiVersion": cluster["apiVersion"], "kind": cluster["kind"], "name": name, "uid": uid}
    files = {CERTIFICATE: made.tls_ca_file, KEY: made.tls_worker_key}
    return {
        "metadata": {"name": f"{name}-tls", "ownerReferences": [owner]},
        "data": {file: base64.b64encode(text.encode()).decode() for file, text in files.items()},
    }


def _pod(
    cluster: str, settings: Mapping[str, Any], variables: dict[str, str], /, **container: Any
) -> dict[str, Any]:
    users = settings["env"]
    container |= {
        "image": settings["image"],
        "resources": settings["resources"],
        "env": _listed(_TLS | variables) + (_listed(users) if isinstance(users, dict) else users),
        "volumeMounts": [{"name": "tls", "mountPath": "/tls", "readOnly": True}],
    }
    volume = {"name": "tls", "secret": {"secretName": f"{cluster}-tls"}}
    return {"containers": [container], "volumes": [volume]}


def _listed(variables: Mapping[str, object]) -> list[dict[str, str]]:
    return [{"name": name, "value": str(value)} for name, value in variables.items()]


def _worker_command(given: str | list[str]) -> list[str]:
    """`dask-worker`, which is dask-kubernetes' default, is now spelled `dask worker`."""
    program, *arguments = given.split() if isinstance(given, str) else given
    return [*(["dask", "worker"] if program == "dask-worker" else [program]), *arguments]
