"""The `[population]` table."""

from pipeline.settings.section import Section


class PopulationSettings(Section):
    """AHRQ's population file."""
