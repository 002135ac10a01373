"""Test hosts as network namespaces, from which nothing but other test hosts can be reached."""

import os
import shutil
import signal
import socket
import subprocess
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path


def output(*command, **options):
    words = list(map(str, command))
    result = subprocess.run(words, capture_output=True, text=True, timeout=900, **options)
    assert result.returncode == 0, f"{words}\n{result.stdout}{result.stderr}"
    return result.stdout


def install(*packages):
    query = ["dpkg-query", "--show", "--showformat", "${db:Status-Status} ", *packages]
    states = subprocess.run(query, capture_output=True, text=True).stdout.split()
    if states != ["installed"] * len(packages):
        # Run level 1 keeps the packages from starting their services.
        quiet = os.environ | {"DEBIAN_FRONTEND": "noninteractive", "RUNLEVEL": "1"}
        output("apt-get", "update")
        output("apt-get", "install", "--yes", "--no-install-recommends", *packages, env=quiet)


class Host:
    def __init__(self):
        self.name = f"sbc-test-{uuid.uuid4().hex[:8]}"
        self.enter = ["ip", "netns", "exec", self.name]

    def run(self, *command, **options):
        return output(*self.enter, *command, **options)

    def listening(self):
        return {line.split()[3] for line in self.run("ss", "-Hltn").splitlines()}


@contextmanager
def host(names=None):
    """A namespace with only loopback, whose /etc/hosts has these names and which has no DNS."""
    install("iproute2")
    new = Host()
    etc = Path("/etc/netns", new.name)
    etc.mkdir(parents=True)
    names = {"localhost": "127.0.0.1", socket.gethostname(): "127.0.0.1"} | (names or {})
    (etc / "hosts").write_text("".join(f"{address} {name}\n" for name, address in names.items()))
    (etc / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
    output("ip", "netns", "add", new.name)
    try:
        new.run("ip", "link", "set", "lo", "up")
        # With 127.0.0.1 alone, getaddrinfo holds that there is no IPv4.
        new.run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
        yield new
    finally:
        for pid in output("ip", "netns", "pids", new.name).split():
            with suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
        output("ip", "netns", "delete", new.name)
        shutil.rmtree(etc)
