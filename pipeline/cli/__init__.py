"""The `rsmr` command: arguments in, messages out. Commands import their work lazily, to keep help quick."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from pipeline.errors import InputError, PublishError
from pipeline.progress import show_lines

_COMMANDS = (
    "demo",
    "init",
    "check",
    "run",
    "ui",
    "explain",
    "profile",
    "population",
    "compare",
    "simulate",
    "reference",
)


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 when done, 2 for bad input or usage, and 1 for any other failure."""
    parser = argparse.ArgumentParser(
        prog="rsmr",
        description="Risk-standardized hospital mortality rates from raw claims. "
        "Results follow CMS's method but are not CMS's official results.",
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        import_module(f"pipeline.cli.{name}").register(commands)
    arguments = parser.parse_args(argv)
    show_lines()
    try:
        arguments.run(arguments)
    except InputError as error:
        return _fail(str(error), 2)
    except (PublishError, OSError) as error:
        return _fail(str(error), 1)
    except KeyboardInterrupt:
        return _fail("stopped. Run the command again to resume.", 1)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"rsmr: {message}", file=sys.stderr)
    return status
