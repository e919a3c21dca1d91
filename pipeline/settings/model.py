"""The `[model]` table."""

from typing import Literal

from pydantic import Field

from pipeline.settings.section import Section

Method = Literal["rspl", "laplace", "quadrature"]


class ModelSettings(Section):
    """The division models."""

    method: Method = "rspl"
    """How the hierarchical model is fitted: rspl (as CMS does), laplace or quadrature."""
    events_per_term: int = Field(default=10, ge=0, le=1000)
    """A division with fewer deaths for each term gets penalized terms, or no model. 0 fits every term, as CMS does."""
