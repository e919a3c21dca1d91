"""The `[report]` table."""

from typing import Literal

from pydantic import Field

from pipeline.settings.section import Section

Basis = Literal["joint", "rsmr", "observed_expected"]


class ReportSettings(Section):
    """What is published about a hospital."""

    rating: Basis = "joint"
    """The basis of each hospital's one rating, in hospital_ratings and every view: joint (the joint model), rsmr
    (the source's formula, as in hospital_rsmr) or observed_expected (the exact test)."""
    min_cases: int = Field(default=25, ge=0, le=10**9)
    """A hospital with fewer scored index stays is rated too_few_cases."""
    suppress_up_to: int = Field(default=10, ge=0, le=10_000)
    """The report and its exports withhold counts of patients from 1 to this, and whatever would give them
    away. CMS's data use agreements ask for 10. With 0 they show everything, and go to unsuppressed/."""
    suppression: Literal["strict", "counts"] = "strict"
    """strict also withholds each rate or ratio whose deaths are withheld. counts withholds only
    the small counts and their complements, for readers who may see every rate."""
    title: str = Field(default="", max_length=200)
    """The report's heading. Empty: the measure and year, or the file's name in rsmr profile."""
    comparator: str = Field(default="", max_length=40)
    """The word for all hospitals together, such as "statewide". Empty: national, or overall in rsmr profile."""
