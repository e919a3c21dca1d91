"""The annual refreshes. Both start switched off."""

import dagster as dg

from pipeline.assets import jobs
from pipeline.operations.due import LAST_MONTHS, annual_cron, last_complete_year

_JOBS = {"mortality": jobs.mortality_year, "area": jobs.area_year}


def annual_schedule(kind: str, run_out_months: int) -> dg.ScheduleDefinition:
    @dg.schedule(
        name=f"annual_{kind}",
        job=_JOBS[kind],
        cron_schedule=annual_cron(LAST_MONTHS[kind], run_out_months),
        execution_timezone="UTC",
        description=f"Runs the last {kind} year that ended {run_out_months} months ago, so that late claims are in.",
    )
    def schedule(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        year = last_complete_year(context.scheduled_execution_time.date(), LAST_MONTHS[kind], run_out_months)
        return dg.RunRequest(partition_key=str(year))

    return schedule
