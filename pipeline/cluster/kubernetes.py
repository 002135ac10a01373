"""A cluster of pods, as a `DaskCluster` for the Dask operator.

dask-kubernetes' own client isn't used: it writes commands that Dask no longer has, can't speak
TLS, and waits for ever for a scheduler that doesn't come.
"""

import base64
import getpass
import os
import socket
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
import kr8s
import yaml
from distributed import Client, Security
from kr8s.objects import Node, Pod, Secret, Service, new_class

from pipeline.cluster.pod_specs import CERTIFICATE, KEY, cluster_spec, secret_spec
from pipeline.cluster.sizing import Say, Size, kept_at_size

# With their defaults. They are those of dask-kubernetes' `KubeCluster`.
OPTIONS: dict[str, Any] = {
    "name": None,
    "namespace": None,
    "image": None,
    "resources": {},
    "env": [],
    "worker_command": ["dask", "worker", "--nthreads", "1"],
    "idle_timeout": 0,
    "scheduler_service_type": "ClusterIP",
    "port_forward_cluster_ip": False,
    "resource_timeout": 60,
    "custom_cluster_spec": None,
    "shutdown_on_close": None,
}
# Also `KubeCluster`'s, but about a dashboard or a display that a run doesn't have.
IDLE_OPTIONS = ("quiet", "jupyter", "scheduler_forward_port", "create_mode")

DaskCluster: Any = new_class("DaskCluster", "kubernetes.dask.org/v1", asyncio=False)


def settings_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """The file's options, else those of the site's kubernetes.yaml, else the defaults."""
    site = {name: dask.config.get(f"kubernetes.{name}", None) for name in OPTIONS}
    return OPTIONS | {name: x for name, x in site.items() if x is not None} | dict(options)


@contextmanager
def start(options: Mapping[str, Any], size: Size, wait: float, say: Say) -> Iterator[Client]:
    """A client of a scheduler that is ready. Leaving removes a cluster that was made here."""
    settings = settings_of(options)
    spec = _spec(settings, size.minimum)
    cluster = DaskCluster(spec, namespace=settings["namespace"] or kr8s.api().namespace)
    with ExitStack() as stack:
        is_new = not cluster.exists()
        if is_new if settings["shutdown_on_close"] is None else settings["shutdown_on_close"]:
            stack.callback(_delete, cluster, say)
        if is_new:
            _create(cluster, with_tls=not settings["custom_cluster_spec"])
        _wait_for_scheduler(cluster, wait, settings["resource_timeout"])
        security = _security(cluster)
        host, port = _route(cluster, settings["port_forward_cluster_ip"], stack)
        address = f"{'tls' if security.require_encryption else 'tcp'}://{host}:{port}"
        client = stack.enter_context(Client(address, security=security, set_as_default=False))

        def resize(workers: int) -> None:
            if workers != cluster.raw["spec"]["worker"].get("replicas"):
                cluster.patch({"spec": {"worker": {"replicas": workers}}})

        if size.maximum > size.minimum:  # Kubernetes itself replaces a pod that is lost.
            stack.enter_context(kept_at_size(client, size, resize, say))
        yield client


def _spec(settings: Mapping[str, Any], workers: int) -> dict[str, Any]:
    if custom := settings["custom_cluster_spec"]:
        return dict(
            yaml.safe_load(Path(custom).read_bytes()) if isinstance(custom, str) else custom
        )
    if not settings["image"]:
        raise ValueError("image is missing. Name one that has this version of sbc-pipeline.")
    return cluster_spec(_name(settings["name"] or "sbc-{uuid}"), workers, settings)


def _name(pattern: str) -> str:
    known = {**os.environ, "user": getpass.getuser(), "uuid": uuid.uuid4().hex[:10]}
    try:
        return pattern.format(**known)
    except KeyError as error:
        raise ValueError(f"name: {error} is not user, uuid or in the environment.") from None


def _create(cluster: Any, with_tls: bool) -> None:
    try:
        cluster.create()
    except kr8s.ServerError as error:
        if error.response is not None and error.response.status_code == 404:
            raise OSError("Kubernetes knows no DaskCluster. Install the Dask operator.") from None
        raise
    if with_tls:  # The pods wait for it. It is owned by the cluster, and so is removed with it.
        Secret(secret_spec(cluster.raw), namespace=cluster.namespace).create()


def _delete(cluster: Any, say: Say) -> None:
    try:
        with suppress(kr8s.NotFoundError):
            cluster.delete()
    except Exception:  # The run's own outcome matters more.
        say(
            "The cluster could not be removed. If it is there, run: "
            f"kubectl delete daskcluster {cluster.name} --namespace {cluster.namespace}"
        )


def _wait_for_scheduler(cluster: Any, wait: float, resource_timeout: float) -> None:
    """A pod that waits for a node or its image gets all of `wait`; a plain fault gets less."""
    began = time.monotonic()
    labels = {"dask.org/cluster-name": cluster.name, "dask.org/component": "scheduler"}
    while True:
        pods: list[Any] = list(Pod.list(namespace=cluster.namespace, label_selector=labels))
        if any(pod.ready() for pod in pods):
            return
        state, waited = _state(pods[0].raw) if pods else None, time.monotonic() - began
        if state is None and waited > min(wait, resource_timeout):
            raise TimeoutError(
                f"no scheduler's pod was made in {waited:.0f} s. Check that the Dask operator is "
                "running, and the namespace's quota."
            )
        if waited > (min(wait, resource_timeout) if state == "CrashLoopBackOff" else wait):
            raise TimeoutError(
                f"after {waited:.0f} s the scheduler's pod is not ready ({state}). Check the image "
                "and the resources, or allow longer with `wait`."
            )
        time.sleep(1)


def _state(pod: Mapping[str, Any]) -> str:
    """Why a pod isn't ready, in Kubernetes' word for it, such as ImagePullBackOff."""
    status = pod.get("status", {})
    waiting = [each.get("state", {}).get("waiting") for each in status.get("containerStatuses", [])]
    reasons = [each.get("reason") for each in (*waiting, *status.get("conditions", [])) if each]
    return str(next(filter(None, reasons), status.get("phase", "Pending")))


def _security(cluster: Any) -> Security:
    """From the cluster's secret; for a cluster of the user's that has none, Dask's own settings."""
    secret = Secret(f"{cluster.name}-tls", namespace=cluster.namespace)
    if not secret.exists():
        return Security()
    secret.refresh()
    cert, key = (base64.b64decode(secret.raw["data"][name]).decode() for name in (CERTIFICATE, KEY))
    return Security(
        require_encryption=True, tls_ca_file=cert, tls_client_cert=cert, tls_client_key=key
    )


def _route(cluster: Any, always_forward: bool, stack: ExitStack) -> tuple[str, int]:
    """Where this process reaches the scheduler's service, from inside Kubernetes or outside."""
    service: Any = Service(f"{cluster.name}-scheduler", namespace=cluster.namespace)
    service.refresh()
    spec = service.raw["spec"]
    port = next(port for port in spec["ports"] if port.get("name") in ("tcp-comm", service.name))
    if spec.get("type") == "NodePort":
        node: Any = next(iter(Node.list()))
        return node.raw["status"]["addresses"][0]["address"], port["nodePort"]
    for ingress in service.raw.get("status", {}).get("loadBalancer", {}).get("ingress", []):
        return ingress.get("hostname") or ingress["ip"], port["port"]
    if not always_forward:
        with suppress(socket.gaierror):  # The name resolves only inside.
            socket.getaddrinfo(host := f"{service.name}.{service.namespace}", port["port"])
            return host, port["port"]
    return "127.0.0.1", stack.enter_context(service.portforward(port["port"], "auto"))
