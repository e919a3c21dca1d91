"""The `[report]` table."""

from pydantic import Field

from pipeline.settings.section import Section


class ReportSettings(Section):
    """What is published about a hospital."""

    min_cases: int = Field(default=25, ge=0)
    """A hospital with fewer index stays is rated too_few_cases."""
