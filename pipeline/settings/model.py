"""The `[model]` table."""

from typing import Literal

from pipeline.settings.section import Section

Method = Literal["rspl", "laplace", "quadrature"]


class ModelSettings(Section):
    """The division models."""

    method: Method = "rspl"
    """How the hierarchical model is fitted: rspl (as CMS does), laplace or quadrature."""
