"""What the data-quality gate found, and what the steps noted."""

from dataclasses import replace

from pipeline.warehouse.schema import Column, Table

DATA_QUALITY = Table(
    "data_quality",
    "One row per finding about the year's files, and per note of its steps. A year with an error is not published.",
    key=(),
    columns=(
        Column("check", "VARCHAR", "Its name in docs/data-quality.md, or the step that wrote the note."),
        Column("severity", "VARCHAR", "note, warning or error."),
        Column("file", "VARCHAR", "The raw file most concerned; NULL if there is none.", ("claims.source_file",)),
        Column(
            "count",
            "BIGINT",
            "How many claims, patients or hospitals it concerns, as the message says; NULL for a step's note.",
        ),
        Column("share", "DOUBLE", "Their share, as a proportion."),
        Column("message", "VARCHAR", "The cause, and any remedy."),
    ),
    example="SELECT year, severity, message FROM data_quality WHERE severity <> 'note'",
)

AREA_DATA_QUALITY = replace(
    DATA_QUALITY,
    name="area_data_quality",
    description="One row per finding about the calendar year's files, and per note of its steps. "
    "A year with an error gets no area rates.",
    columns=tuple(replace(column, sources=()) for column in DATA_QUALITY.columns),
    example="SELECT year, severity, message FROM area_data_quality",
)
