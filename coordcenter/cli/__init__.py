"""Define the `coordcenter` command. Each subcommand imports heavy libraries in its body."""

import io
import itertools
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from coordcenter.cli import (
    analyses,
    approvals,
    builds,
    checks,
    consents,
    deliveries,
    demos,
    deposits,
    drafts,
    queries,
    releases,
    responses,
    serving,
)
from coordcenter.cli.collector import freeze_imports
from coordcenter.cli.terminal import print_json, tell
from coordcenter.disk import explanation
from coordcenter.errors import CoordcenterError, SpecError
from coordcenter.memory import keep_freed_memory
from coordcenter.version import VERSION

app = typer.Typer(
    help="Validate, multiply impute and release the data of a multi-site health study.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in (
    *(demos, drafts, checks, queries, deliveries, consents, responses),
    *(approvals, builds, releases, deposits, analyses, serving),
):
    app.add_typer(_module.app)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"coordcenter {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run a command; a refusal becomes a message and exit status 1."""
    for stream in (sys.stdout, sys.stderr):
        # Windows would write to a file or a pipe in a code page, which cannot spell every label.
        if isinstance(stream, io.TextIOWrapper):
            is_chosen = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=None if is_chosen else "utf-8", errors="backslashreplace")
    # Once it is loaded, macOS's Accelerate cannot be held to one thread.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    freeze_imports()
    keep_freed_memory()
    try:
        arguments = as_a_shell_would(sys.argv[1:]) if os.name == "nt" else None
        app(arguments, prog_name="coordcenter", windows_expand_args=False)
    except SpecError as error:
        _refuse(*error.problems)
    except CoordcenterError as error:
        _refuse(str(error))
    except OSError as error:
        _refuse(explanation(error))
    except MemoryError:
        _refuse("The machine ran out of memory. Use fewer --workers, or a larger machine.")


def as_a_shell_would(arguments: list[str]) -> list[str]:
    """Drop a comment and expand `~/`, as cmd.exe does not. `phq*` stays, for it names variables."""
    words = itertools.takewhile(lambda word: word != "#", arguments)
    return [str(Path(w).expanduser()) if w.startswith(("~/", "~\\")) else w for w in words]


def _refuse(*problems: str) -> None:
    for problem in problems:
        tell(f"error: {problem}")
    if "--json" in sys.argv[1:]:
        print_json({"ok": False, "errors": list(problems)})
    sys.exit(1)
