"""The ordinary logistic model of a base period, against which later patients are scored."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from pipeline.notes import Count, Note
from pipeline.settings.analysis import ModelSettings
from pipeline.stats.compiled import serial_blas
from pipeline.stats.models.design import Design
from pipeline.stats.models.fitting import Model, Others, fit_patients, supported_model

_FEW_EVENTS = 400


@serial_blas()
def fit_baseline(design: Design, chosen: ModelSettings, others: Others = pd.DataFrame) -> Model:
    """With few events it is penalized as a rating's model is. Its `patient` is None if there is no model."""
    if design.matrix.events >= chosen.events_per_term * len(design.estimated):
        return fit_patients(design)
    return supported_model(design, chosen.method, others, chosen.events_per_term)


def baseline_notes(model: Model | None, events: int) -> Iterator[str]:
    """`events` are those of the whole base period."""
    if model and (note := replace(model, hierarchical=None, failure="").note()):
        yield Note("The baseline's model: {}", note)
    if events < _FEW_EVENTS:
        yield (
            "The baseline rests on few events, so its own error can move every ratio by a tenth or more, and make "
            "false alarms more or less common than stated. A longer base period would help."
        )


def unseen_note(name: str, count: int) -> Note:
    told = "Left out, since the baseline has nobody with their value of {}, and so no risk for them: {}."
    return Note(told, name, Count(count, "patient"))
