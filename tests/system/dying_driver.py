"""Drivers that are killed at a chosen change to the store's files.

`command STORE N ARGUMENTS...` is `sbc ARGUMENTS...`, killed just before its Nth write of the root.
`each STUDY TEMPLATE FOLDER` replaces copies of a store, each in a process killed one change later.
"""

import itertools
import os
import shutil
import signal
import sys
from pathlib import Path

CHANGES = ("os.rename", "os.link", "os.remove", "os.rmdir")


def die_at(count, counts):
    seen = itertools.count(1)

    def hook(event, arguments):
        if event in CHANGES and counts(event, arguments) and next(seen) == count:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)


def command(store, count, *arguments):
    from flows.cli import main

    root = str(Path(store) / "zarr.json")
    die_at(int(count), lambda event, paths: str(paths[1]) == root)
    sys.exit(main(list(arguments)))


def each(study_file, template, folder):
    from pipeline import load_study
    from pipeline.run.computing import warm
    from tests.pipeline.studies import run_here

    study = load_study(study_file)
    warm(study)

    # Removing a staged file that has already been renamed changes nothing.
    def counts(event, paths):
        return event != "os.remove" or not str(paths[0]).endswith(".partial")

    for count in itertools.count(1):
        store = Path(folder) / f"{count}.zarr"
        if template != "-":
            shutil.copytree(template, store)
        if (child := os.fork()) == 0:
            die_at(count, counts)
            run_here(study, store, overwrite=True)
            os._exit(0)
        ending = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if ending != -signal.SIGKILL:
            sys.exit(ending)


if __name__ == "__main__":
    {"command": command, "each": each}[sys.argv[1]](*sys.argv[2:])
