"""The `sbc` command: finds the modules of `commands` and turns errors into exit statuses."""

import ast
import importlib
import io
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib.metadata import version
from importlib.resources import files

from cyclopts import App, CycloptsError, Parameter

from flows.cli import commands
from flows.cli.starting import start_quickly
from flows.display.terminal import say
from pipeline.choices import lowered
from pipeline.errors import RunError, StudyError

FAILED, BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if arguments is None:
        start_quickly("".join(sys.argv[1:2]))
    tokens = _with_choices_lowered(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name may not fit the locale.
    try:
        status = _app(tokens)(tokens)
        sys.stdout.flush()
    except CycloptsError as error:
        say(f"{error}\n`sbc --help` lists the commands, and `sbc COMMAND --help` their options.")
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as after `| head`. Python would complain again at its last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except StudyError as error:
        say(str(error))
        return BAD_INPUT
    except RunError as error:
        say(str(error))
        return FAILED
    except ValueError as error:
        from sbc_engine import ScenarioError  # Here, so that `--help` loads no engine.

        if not isinstance(error, ScenarioError):
            raise
        say(str(error))
        return BAD_INPUT
    return status or 0


def _with_choices_lowered(arguments: Sequence[str]) -> list[str]:
    tokens = list(arguments)
    for at, token in enumerate(arguments):
        if token.startswith("--"):
            flag, equals, value = token.partition("=")
            key = flag[2:].replace("-", "_")
            if equals:
                tokens[at] = f"{flag}={lowered(key, value)}"
            elif at + 1 < len(tokens):
                tokens[at + 1] = lowered(key, tokens[at + 1])
    return tokens


def _app(tokens: list[str]) -> App:
    app = App(
        name="sbc",
        help="What-if studies of queues whose demand and staffing change through the day.",
        version=lambda: version("sbc-pipeline"),
        default_parameter=Parameter(negative=()),
        result_action="return_value",
        print_error=False,
        exit_on_error=False,
        suppress_keyboard_interrupt=False,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        name = module.name
        if tokens[:1] == [name]:
            app.command(getattr(importlib.import_module(f"{commands.__name__}.{name}"), name))
        else:  # Only listed. Some commands import the engine, which takes a second.
            app.command(f"{commands.__name__}.{name}:{name}", name=name, help=_summary(name))
    return app


def _summary(command: str) -> str:
    """The first line of a command's docstring, read without importing its module."""
    source = ast.parse(files(commands).joinpath(f"{command}.py").read_bytes())
    (function,) = (
        node for node in source.body if isinstance(node, ast.FunctionDef) and node.name == command
    )
    return (ast.get_docstring(function) or "").partition("\n")[0]
