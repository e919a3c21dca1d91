"""`rsmr ui`."""

import argparse
import contextlib

from pipeline.cli.options import add_data, open_workspace


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser("ui", help="start Dagster's UI and daemon on 127.0.0.1")
    add_data(parser)
    parser.add_argument("--port", type=int, default=3000, metavar="P", help="default: 3000; 0 takes a free one")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    workspace = open_workspace(arguments)
    print("Starting Dagster...", flush=True)
    from pipeline.assets.server import serve

    with contextlib.suppress(KeyboardInterrupt):
        serve(
            workspace,
            arguments.port,
            lambda url: print(f"Open {url} in a browser. Ctrl-C stops.", flush=True),
        )
