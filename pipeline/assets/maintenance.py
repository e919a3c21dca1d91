"""`rsmr withdraw`, `rsmr verify` and `rsmr release` as jobs."""

import dagster as dg
from pydantic import Field

from pipeline.assets.resources import DataFolder
from pipeline.recovery.repairing import verify_and_tell
from pipeline.recovery.withdrawing import withdraw
from pipeline.releases.freezing import release_lines, release_year


class WithdrawConfig(dg.Config):
    year: int = Field(description="The published year to take out.")
    measures: list[str] = Field(default=[], description="These measures only; empty takes out all of the year.")


class VerifyConfig(dg.Config):
    repair: bool = Field(default=False, description="Rebuild the damaged files.")


class ReleaseConfig(dg.Config):
    year: int = Field(description="The published year to freeze.")
    name: str = Field(description="Such as preview or final. A name is never reused.")


@dg.op
def freeze_year(context: dg.OpExecutionContext, config: ReleaseConfig, data: DataFolder) -> None:
    context.log.info("\n".join(release_lines(*data.call(release_year, config.year, config.name))))


@dg.op
def withdraw_year(context: dg.OpExecutionContext, config: WithdrawConfig, data: DataFolder) -> None:
    withdrawal = data.call(withdraw, config.year, config.measures)
    context.log.info("\n".join(withdrawal.lines))


@dg.op
def verify_files(context: dg.OpExecutionContext, config: VerifyConfig, data: DataFolder) -> None:
    data.call(verify_and_tell, config.repair, context.log.info)


@dg.job(name="withdraw")
def withdraw_job() -> None:
    """Takes a year out of the published tables, trends and reports. Give the year in the launchpad."""
    withdraw_year()


@dg.job(name="verify")
def verify_job() -> None:
    """Checks every stored file against its recorded hash. To rebuild damaged ones, set `repair` in the launchpad."""
    verify_files()


@dg.job(name="release")
def release_job() -> None:
    """Freezes a year's published results under a name. Give the year and the name in the launchpad."""
    freeze_year()


JOBS = (withdraw_job, verify_job, release_job)
