"""A two-step subject, small enough to run hundreds of times."""

import pandas as pd

from pipeline.engine.step import Check, Step
from pipeline.errors import NoDataError
from pipeline.schema import Column, Table
from pipeline.settings import Settings
from pipeline.warehouse.workspace import Workspace

NUMBERS = Table("numbers", "The file's numbers.", ("value",), (Column("value", "BIGINT", "A number."),))
TOTALS = Table("totals", "Their sum plus the seed.", (), (Column("total", "BIGINT", "The sum."),))


def source(root, year):
    return root / "raw" / "claims" / f"{year}.txt"


def deliver(root, year, text):
    source(root, year).parent.mkdir(parents=True, exist_ok=True)
    source(root, year).write_text(text)


def workspace(root, **settings):
    return Workspace.open(root, Settings(**settings))


def _read(context):
    file = source(context.workspace.root, context.year)
    if not file.exists():
        raise NoDataError("There is no file.")
    context.write_frame(NUMBERS, pd.DataFrame({"value": list(map(int, file.read_text().split()))}))


def _sources(workspace, year):
    return workspace.hashes([file for file in [source(workspace.root, year)] if file.exists()])


def _add(context):
    context.write_select(TOTALS, "SELECT sum(value) + $seed AS total FROM numbers", seed=context.settings.seed)


def _too_large(context):
    return "the total is over 100" if context.frame(TOTALS)["total"][0] > 100 else None


READ = Step("numbers", "toy", _read, (NUMBERS,), sources=_sources)
ADD = Step(
    "totals", "toy", _add, (TOTALS,), {READ: (NUMBERS,)}, checks=(Check("is_small", "At most 100.", _too_large, False),)
)
STEPS = (READ, ADD)
