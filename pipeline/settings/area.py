"""The `[area]` table."""

from pipeline.settings.section import Section


class AreaSettings(Section):
    """Area indicators."""
