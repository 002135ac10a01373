"""`sbc init`: an example study to start from."""

import shlex
from pathlib import Path

from flows.cli.study_flags import DEFAULT_STUDY
from flows.display.terminal import say
from pipeline.examples import DEFAULT_EXAMPLE, example_names, write_example


def init(folder: Path = Path(), /, *, example: str = DEFAULT_EXAMPLE) -> None:
    """Write an example study and its forecast.

    Parameters
    ----------
    folder
        Where to write them. No file that is there already is changed.
    example
        One of {examples}.
    """
    study = write_example(example, folder)
    argument = "" if study == DEFAULT_STUDY else f" {shlex.quote(str(study))}"
    say(f"Wrote {study} and its forecast. Next: sbc check{argument}, then sbc run{argument}")


init.__doc__ = (init.__doc__ or "").format(examples=", ".join(example_names()))
