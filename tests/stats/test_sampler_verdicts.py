"""The joint model's verdicts where the truth is known and awkward."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.nation import intervals
from pipeline.settings import Settings
from tests.stats import cohorts


def hospitals(effects, volume, divisions=1, seed=0):
    """Patients at a risk of 7%, but for their hospital's effect."""
    random = np.random.default_rng(seed)
    hospital = np.repeat(np.arange(len(effects)), volume)
    return pd.DataFrame(
        {
            "hospital": pd.array([f"{number:04}" for number in range(len(effects))], dtype="str").take(hospital),
            "division": (np.arange(len(hospital)) % divisions).astype(str),
            "died": random.binomial(1, expit(np.log(7 / 93) + effects[hospital])),
        }
    )


def joint(fit, **settings):
    return intervals(fit, Settings(**settings)).tables["hospital_rsmr_joint"].set_index("hospital_id")


def test_only_borderline_verdicts_change_with_the_seed_or_a_name():
    frame = hospitals(np.random.default_rng(1).normal(0, 0.3, 300), 300)
    fit = cohorts.fit_divisions(frame, [])
    first = joint(fit)
    renamed = joint(cohorts.fit_divisions(frame.replace({"0000": "last"}), [])).rename({"last": "0000"})
    for other in (joint(fit, seed=1), renamed.sort_index()):
        has_changed = first["category"] != other["category"]
        assert has_changed.any()
        assert (first["borderline"] & other["borderline"])[has_changed].all()
    assert first["borderline"].mean() < 0.15
    assert not first["borderline"][~first["prob_worse"].between(0.001, 0.999)].any()


def test_hospitals_that_do_not_differ_get_no_note_that_divisions_move_together():
    result = intervals(cohorts.fit_divisions(hospitals(np.zeros(30), 600, divisions=6), []), Settings())
    assert (
        result.reference["joint"]["average_correlation"] > 0.2 > result.reference["joint"]["average_correlation_lower"]
    )
    assert not any("move together" in note for note in result.notes)
