"""The `workbench` command. Exit status: 0 solved, 1 not solved, 2 bad input."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence

from workbench.cli.arguments import parser
from workbench.cli.commands import COMMANDS
from workbench.display import as_json, printable
from workbench.errors import ProblemError


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every console can print μ
    try:
        options = parser().parse_args(arguments)
        status = COMMANDS[options.command](options)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader has gone, as `head` does. This keeps the final flush from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ProblemError, OSError) as error:
        print(printable(f"workbench: {error}"), file=sys.stderr)
        if "--json" in arguments:
            report = {"success": False, "status": "bad_input", "message": str(error)}
            print(as_json(report | {"objective": None, "iterations": 0, "seconds": 0.0}))
        return 2
    except KeyboardInterrupt:
        print("workbench: interrupted", file=sys.stderr)
        return 130
