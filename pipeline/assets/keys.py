"""The names of assets and ops."""

from collections.abc import Iterator
from itertools import groupby

import dagster as dg

from pipeline.engine.step import Step
from pipeline.measures.declaration import prefix_of
from pipeline.monitoring.steps import MONITORING, is_monitoring, monitored_measure
from pipeline.schema import Table
from pipeline.subjects import OTHER_SUBJECTS, Subjects, every_step

VIEWS = dg.AssetKey("warehouse_views")


def asset_key(name: str, prefix: str) -> dg.AssetKey:
    return dg.AssetKey([prefix, name] if prefix else name)


def manifest_key_of(subject: str) -> dg.AssetKey:
    if is_monitoring(subject):
        return asset_key(f"{MONITORING}_manifest", prefix_of(monitored_measure(subject)))
    prefix = "" if subject in OTHER_SUBJECTS else prefix_of(subject)
    return dg.AssetKey([prefix, "manifest"] if prefix else f"{subject}_manifest")


def report_key(subject: str) -> dg.AssetKey:
    if is_monitoring(subject):
        return asset_key(f"{MONITORING}_report", prefix_of(monitored_measure(subject)))
    return asset_key("report", prefix_of(subject))


def inputs_key(op: dg.AssetKey) -> dg.AssetKey:
    """The source asset for the settings and files that an op reads."""
    return dg.AssetKey([*op.path[:-1], f"{op.path[-1]}_inputs"])


def op_key(step: Step) -> dg.AssetKey:
    """A measure's divisions share one op, so that a cluster gets them all at once."""
    return asset_key(step.group if step.group == "divisions" else step.name, step.prefix)


def ops(found: Subjects) -> Iterator[tuple[dg.AssetKey, list[Step]]]:
    return ((key, list(steps)) for key, steps in groupby(every_step(found), op_key))


def shown_tables(step: Step) -> dict[dg.AssetKey, Table | None]:
    """The step's assets, each with any table that it holds, or holds a part of."""
    tables: dict[str, Table | None] = {table.name: table for table in step.tables}
    return {asset_key(name, step.prefix): table for name, table in (tables or {step.name: step.part_of}).items()}
