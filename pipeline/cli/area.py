"""`rsmr area`."""

import argparse

from pipeline.assets.launch import run_years
from pipeline.assets.resources import DataFolder
from pipeline.cli.run import run_span, tell
from pipeline.keeping import why_kept
from pipeline.subjects import OTHER_SUBJECTS
from pipeline.warehouse import published


def area(arguments: argparse.Namespace) -> None:
    """The earlier years that pooled rates need come first, unless they were withdrawn or have lost their files."""
    data = DataFolder(path=str(arguments.data.resolve()), force=arguments.force, replace=arguments.replace)
    workspace, first = data.open(), arguments.year[0]
    earlier = [
        year
        for year in range(first - workspace.settings.area.pooled_years + 1, first)
        if ("area", year) not in published.withdrawn(workspace) and not why_kept(workspace, "area", year)
    ]
    # Only the years that were asked for are forced or replaced.
    before = list(run_years(DataFolder(path=data.path), earlier, list(OTHER_SUBJECTS)))
    tell(data, run_span(data, arguments.year, list(OTHER_SUBJECTS)), arguments.verbose, before)
