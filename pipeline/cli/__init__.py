"""The `rsmr` command: arguments in, messages out."""

import atexit
import gc
import sys
from collections.abc import Sequence
from pkgutil import resolve_name

from pipeline.cli.arguments import build_parser
from pipeline.errors import InputError, PublishError
from pipeline.progress import show_lines

atexit.register(gc.freeze)  # Spares a last collection, through all the libraries' objects.


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 when done, 2 for bad input or usage, and 1 for any other failure."""
    arguments = build_parser().parse_args(argv)
    show_lines()
    gc.set_threshold(50_000, 20, 20)  # The default goes through those objects many times over.
    try:
        resolve_name(arguments.run)(arguments)
    except InputError as error:
        return _fail(str(error), 2)
    except PublishError as error:
        return _fail(str(error), 1)
    except KeyboardInterrupt:
        return _fail("stopped. Run the command again to resume.", 1)
    except Exception as error:
        from pipeline.warehouse.failures import plain_message

        if not (message := plain_message(error)):
            raise
        return _fail(message, 1)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"rsmr: {message}", file=sys.stderr)
    return status
