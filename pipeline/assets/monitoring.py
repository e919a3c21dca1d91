"""The asset of a monitored year's page."""

from typing import Any

import dagster as dg

from pipeline.assets.keys import manifest_key_of, report_key
from pipeline.assets.published import GROUP, REPORTS_URL
from pipeline.assets.resources import DataFolder
from pipeline.assets.steps import unmade
from pipeline.measures.declaration import prefix_of
from pipeline.monitoring.steps import monitored_measure
from pipeline.report.monitoring_years import monitoring_page
from pipeline.report.writing import refresh_reports
from pipeline.warehouse import published
from pipeline.warehouse.outputs import REPORTS

JOB = "monitoring_year"


def report_asset(subject: str, years: dg.PartitionsDefinition) -> dg.AssetsDefinition:
    key, measure_id = report_key(subject), monitored_measure(subject)

    @dg.asset(
        key=key,
        deps=[manifest_key_of(subject)],
        group_name=prefix_of(measure_id) or GROUP,
        kinds={"plotly"},
        partitions_def=years,
    )
    def report(context: dg.AssetExecutionContext, data: DataFolder) -> dg.MaterializeResult[Any]:
        """The page of current alarms, quarters and rolling years, and the annual reports' links to it."""
        if not data.call(published.manifest, subject, year := int(context.partition_key)):
            return unmade(key)
        data.call(refresh_reports)
        path = data.call(monitoring_page, measure_id, year)
        metadata: dict[str, Any] = {"path": dg.MetadataValue.path(path)}
        if path.is_relative_to(shared := data.open().root / REPORTS):
            metadata["open"] = dg.MetadataValue.url(f"{REPORTS_URL}/{path.relative_to(shared).as_posix()}")
        return dg.MaterializeResult(metadata=metadata)

    return report
