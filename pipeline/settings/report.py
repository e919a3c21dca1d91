"""The `[report]` table."""

from pydantic import Field

from pipeline.settings.section import Section


class ReportSettings(Section):
    """What is published about a hospital."""

    min_cases: int = Field(default=25, ge=0, le=10**9)
    """A hospital with fewer index stays is rated too_few_cases."""
    suppress_up_to: int = Field(default=10, ge=0, le=10_000)
    """The report and its exports withhold counts of patients from 1 to this, and whatever would give them
    away. CMS's data use agreements ask for 10. With 0 they show everything, and are for internal use."""
