"""Just enough of Kubernetes to run a DaskCluster's pods as processes. Usage: FOLDER PORT.

The Dask operator's own code makes the pods' specs and retires workers. Each container's command
runs as written, from the PATH, with its variables and with its secrets laid out under FOLDER.
An image whose name starts with "absent" is never pulled.
"""

import asyncio
import base64
import json
import logging
import os
import re
import subprocess
import sys
import uuid
from contextlib import suppress
from pathlib import Path

import aiohttp
from aiohttp import web
from dask_kubernetes.operator.controller import controller as operator

FOLDER, PORT = Path(sys.argv[1]), int(sys.argv[2])
DEPLOY = Path(__file__).parents[3] / "deploy"
objects = {"daskclusters": {}, "pods": {}, "secrets": {}, "services": {}}
processes = {}


def note(event, **facts):
    with (FOLDER / "events.jsonl").open("a") as events:
        print(json.dumps({"event": event, **facts}), file=events)


async def discovery(request):
    kinds = [
        {"name": f"{kind.lower()}s", "singularName": kind.lower(), "kind": kind, "namespaced": True}
        for kind in ("Pod", "Secret", "Service")
    ]
    version = {"major": "1", "minor": "33", "gitVersion": "v1.33.0"}
    return web.json_response(version | {"versions": ["v1"], "groups": [], "resources": kinds})


async def collection(request):
    held = objects[plural := request.match_info["plural"]]
    if request.method == "POST":
        new = json.loads(await request.read())
        new["metadata"] |= {"uid": uuid.uuid4().hex, "namespace": "default"}
        held[new["metadata"]["name"]] = new
        note("created", plural=plural, object=new)
        return web.json_response(new, status=201)
    wanted = {tuple(x.split("=")) for x in request.query.get("labelSelector", "").split(",") if x}
    items = [each for each in held.values() if wanted <= each["metadata"].get("labels", {}).items()]
    return web.json_response({"items": items, "metadata": {}})


async def member(request):
    held, name = objects[request.match_info["plural"]], request.match_info["name"]
    if name not in held:
        return web.json_response({"message": "not found"}, status=404)
    if request.method == "PATCH":
        held[name]["spec"]["worker"] |= json.loads(await request.read())["spec"]["worker"]
    if request.method == "DELETE":
        note("deleted", name=name)
        for pod in list(objects["pods"]):
            remove(pod)
        return web.json_response(held.pop(name))
    return web.json_response(held[name])


async def port_forward(request):
    """Each frame starts with its channel, and each channel with the port's number."""
    await (socket := web.WebSocketResponse()).prepare(request)
    port = int(request.query["ports"])
    note("forwarded", port=port)
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    for channel in (b"\0", b"\1"):
        await socket.send_bytes(channel + port.to_bytes(2, "little"))

    async def answer():
        with suppress(ConnectionError):
            while data := await reader.read(2**16):
                await socket.send_bytes(b"\0" + data)
        await socket.close()

    answering = asyncio.create_task(answer())
    async for message in socket:
        writer.write(message.data[1:])
    writer.close()
    await answering
    return socket


def add_pod(deployment):
    pod = deployment["spec"]["template"] | {"kind": "Pod", "apiVersion": "v1"}
    pod["metadata"]["namespace"] = "default"
    objects["pods"][pod["metadata"]["name"]] = pod | {"status": {"phase": "Pending"}}


def remove(name):
    del objects["pods"][name]
    if process := processes.pop(name, None):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, 9)


def launch(name, spec):
    (container,) = spec["containers"]
    secrets = {each["name"]: each["secret"]["secretName"] for each in spec.get("volumes", [])}
    if not set(secrets.values()) <= objects["secrets"].keys():
        return
    root = FOLDER / name

    def inside(text):
        return re.sub(r"(?<![\w/])/(tls|deploy)/", rf"{root}/\1/", text)

    (root / "deploy").mkdir(parents=True)
    (root / "deploy/dask-tls.yaml").write_text(inside((DEPLOY / "dask-tls.yaml").read_text()))
    for mount in container.get("volumeMounts", []):
        (folder := root / mount["mountPath"].lstrip("/")).mkdir()
        for file, content in objects["secrets"][secrets[mount["name"]]]["data"].items():
            (folder / file).write_bytes(base64.b64decode(content))
    # Of the values that come from elsewhere, only the pod's address is used.
    env = {each["name"]: inside(each.get("value", "127.0.0.1")) for each in container["env"]}
    command = [re.sub(r"\$\((\w+)\)", lambda m: env[m[1]], word) for word in container["args"]]
    note("launched", command=command)
    processes[name] = subprocess.Popen(command, env=os.environ | env, start_new_session=True)


async def is_ready(container):
    if not (probe := container.get("readinessProbe")):
        return True
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    with suppress(OSError):
        if "tcpSocket" in probe:
            _, writer = await asyncio.open_connection(
                "127.0.0.1", ports[probe["tcpSocket"]["port"]]
            )
            writer.close()
            return True
        url = f"http://127.0.0.1:{ports[probe['httpGet']['port']]}{probe['httpGet']['path']}"
        async with aiohttp.request("GET", url) as response:
            return response.ok
    return False


async def kubelet():
    for name, pod in list(objects["pods"].items()):
        (container,) = pod["spec"]["containers"]
        if container["image"].startswith("absent"):
            waiting = {"state": {"waiting": {"reason": "ImagePullBackOff"}}}
            pod["status"]["containerStatuses"] = [waiting]
        elif name not in processes:
            launch(name, pod["spec"])
        elif pod["status"]["phase"] == "Pending" and await is_ready(container):
            ready = [{"type": kind, "status": "True"} for kind in ("Ready", "ContainersReady")]
            pod["status"] = {"phase": "Running", "conditions": ready}


async def operate(name, spec):
    service, log = f"{name}-scheduler", logging.getLogger("operator")
    if service not in objects["services"]:
        made = operator.build_scheduler_service_spec(name, spec["scheduler"]["service"], {}, {})
        made["metadata"]["namespace"] = "default"
        objects["services"][service] = made
        add_pod(operator.build_scheduler_deployment_spec(name, spec["scheduler"]["spec"], {}, {}))
    group = f"{name}-default"
    lacking = spec["worker"]["replicas"] - sum(pod.startswith(group) for pod in objects["pods"])
    for _ in range(lacking):
        arguments = (group, "default", name, uuid.uuid4().hex[:10], spec["worker"]["spec"], {}, {})
        add_pod(operator.build_worker_deployment_spec(*arguments))
    if lacking < 0:
        for pod in await operator.retire_workers(-lacking, service, group, "default", log):
            remove(pod)
            note("retired", name=pod)
    if spec.get("idleTimeout") and objects["pods"][service]["status"]["phase"] == "Running":
        with suppress(Exception):  # As in the operator, whose check raises while work is going on.
            note("idle", since=await operator.check_scheduler_idle(service, "default", log))


async def main():
    app = web.Application()
    app.router.add_get("/api/v1/namespaces/default/pods/{name}/portforward", port_forward)
    for prefix in ("/api/v1", "/apis/kubernetes.dask.org/v1"):
        app.router.add_route("*", prefix + "/namespaces/default/{plural}", collection)
        app.router.add_route("*", prefix + "/namespaces/default/{plural}/{name}", member)
    app.router.add_get("/{anything:.*}", discovery)
    await (runner := web.AppRunner(app)).setup()
    await web.TCPSite(runner, "127.0.0.1", PORT).start()
    note("listening")
    while True:
        for name, cluster in list(objects["daskclusters"].items()):
            await operate(name, cluster["spec"])
        await kubelet()
        await asyncio.sleep(0.5)


asyncio.run(main())
