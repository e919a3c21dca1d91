"""The `[input]` table."""

from pipeline.settings.section import Section


class InputSettings(Section):
    """How raw files are read."""
