"""Formulas: their columns against formulaic's own, and what they refuse."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pipeline import InputError, fit_hierarchical
from pipeline.stats.formula.parsing import Formula
from pipeline.stats.formula.terms import Terms
from pipeline.stats.models.design import build_design
from tests.stats import cohorts
from tests.stats.cohorts import ROLES

PATIENTS = cohorts.patients().assign(stage=lambda frame: np.arange(len(frame)) % 4 + 1)
FACTORS = ["age", "frail", "ward", "division", "C(stage)", "np.log(age)", "bs(age, df=4)", "poly(stage, 2)"]


def columns(text, frame=PATIENTS, new=None):
    terms, rows = Terms.learn(Formula.parse(text), frame)
    return (rows if new is None else terms.added(new))[terms.covariates]


def fit(text, frame=PATIENTS):
    return fit_hierarchical(frame, formula=text, method="laplace")


@settings(max_examples=20)
@given(st.lists(st.lists(st.sampled_from(FACTORS), min_size=1, max_size=3, unique=True), min_size=1, max_size=3))
def test_any_terms_span_what_formulaics_matrix_does(products):
    text = " + ".join(map(":".join, products))
    ours = pd.get_dummies(columns(text)).assign(intercept=1).to_numpy(float)
    theirs = formulaic.model_matrix(text, PATIENTS).to_numpy(float)
    for first, second in ((ours, theirs), (theirs, ours)):
        first = first / np.maximum(np.abs(first).max(axis=0), 1e-300)
        assert_allclose(first @ np.linalg.lstsq(first, second)[0], second, atol=1e-6 * np.abs(second).max())


@pytest.mark.parametrize(
    ("text", "theirs"),
    [
        ("bs(age, df=6)", "bs(age, df=6, extrapolation='extend')"),
        ("bs(age, knots=c(70, 80), degree=1)", "bs(age, knots=[70, 80], degree=1, extrapolation='extend')"),
        ("bs(age, 5, extrapolation='clip')", None),
        ("cr(age, df=4)", None),
        ("poly(age, 3)", None),
        ("poly(age, 2, raw=TRUE)", "poly(age, 2, raw=True)"),
        ("scale(age) + center(stage)", None),
        ("I(age^2 / 100 + (stage + 1)^2)", "I(age**2 / 100 + (stage + 1)**2)"),
        (
            "I((age > 80) & (ward != 'a')) + pmax(age - 70, 0)",
            "I(1 * ((age > 80) & (ward != 'a'))) + np.fmax(age - 70, 0)",
        ),
    ],
)
def test_transformations_of_new_rows_equal_formulaics(text, theirs):
    new = PATIENTS.head(60).assign(age=np.linspace(40, 110, 60))
    answer = formulaic.model_matrix(theirs or text, PATIENTS).model_spec.get_model_matrix(new).to_numpy(float)
    assert_allclose(columns(text, new=new).to_numpy(float), answer[:, 1 + text.startswith("cr") :], atol=1e-9)


@pytest.mark.parametrize(
    "factor",
    [
        "C(ward, ref='b')",
        'C(ward, contr.treatment(base="b"))',
        "C(ward, Treatment('b'))",
        "relevel(as.factor(ward), 'b')",
    ],
)
def test_a_chosen_reference_holds_in_interactions_too(factor):
    found = fit(f"died ~ {factor} * division + (1 | hospital)").params
    answer = fit("died ~ ward * division + (1 | hospital)", PATIENTS.replace({"ward": {"b": "0"}})).params
    assert list(found.index[1:]) == [
        "ward[a]",
        "ward[c]",
        "division[lung]",
        *(f"ward[{x}]:division[lung]" for x in "ac"),
    ]
    assert_allclose(found, answer[found.index], atol=1e-7)


def test_cut_makes_levels_from_the_lowest():
    found = fit("died ~ cut(age, [5, 70, 80, Inf]) + (1 | hospital)").params
    groups = PATIENTS.assign(group=np.select([PATIENTS["age"] <= 70, PATIENTS["age"] <= 80], ["a", "b"], "c"))
    assert_allclose(found, fit("died ~ group + (1 | hospital)", groups).params, atol=1e-7)
    assert found.index[1] == "cut(age, [5, 70, 80, Inf])[(70, 80]]"


def test_names_may_hold_anything_between_backticks():
    names = {"age": "age (years)", "frail": "age (years) ^ 2", "ward": "class", "hospital": "a | b", "died": "y~n"}
    text = "`y~n` ~ log(`age (years)`) * `age (years) ^ 2` + C(`class`) + (1 | `a | b`)"
    found = fit(text, PATIENTS.rename(columns=names)).params
    assert_allclose(found, fit("died ~ log(age) * frail + ward + (1 | hospital)").params)
    assert found.index[-1] == "log(age (years)):age (years) ^ 2"


def test_small_integers_do_not_wrap_round():
    frame = PATIENTS.assign(age=PATIENTS["age"].astype(np.int8), stage=PATIENTS["stage"].astype(np.int8))
    assert columns("age:stage + I(age * age)", frame).min().min() > 0


def test_an_interaction_of_categories_costs_one_code_a_row():
    frame = PATIENTS.assign(first=np.arange(1500) % 20, second=np.arange(1500) // 20 % 15)
    terms, rows = Terms.learn(Formula.parse("C(first) * C(second)"), frame)
    design = build_design(rows, covariates=terms.covariates, reference_levels=terms.reference_levels, **ROLES)
    assert (len(design.estimated), design.matrix.dense.shape[1], design.matrix.codes.shape[1]) == (300, 1, 3)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("age + (age | hospital)", "random slope"),
        ("age + (1 + age || hospital)", "random slope"),
        ("age + (0 + age | hospital)", "random slope"),
        ("(1 | hospital) + (1 | ward)", "second grouping"),
        ("(1 | division / hospital)", "second grouping"),
        ("(1 | hospital:ward)", "second grouping"),
        ("age * (1 | hospital)", "stand alone"),
        ("age - (1 | hospital)", "stand alone"),
        ("ward:offset(age) + (1 | hospital)", "stand alone"),
        ("age + age^2 + (1 | hospital)", r"write I\(x\^2\)"),
        ("age +| hospital", "cannot be read"),
        ("age | hospital", "cannot be read"),
        ("age frail + (1 | hospital)", "cannot be read"),
        (". + (1 | hospital)", "cannot be read"),
        ("age ~ frail + (1 | hospital)", "left of the formula"),
        ("0 + age + (1 | hospital)", "intercept"),
        ("age - 1 + (1 | hospital)", "intercept"),
        ("age", "named as the hospital"),
        ("agee + (1 | hospital)", "Did you mean 'age'"),
        ("died + (1 | hospital)", "named twice"),
        ("log(frail) + (1 | hospital)", r"log\(frail\)' is empty, infinite or undefined in"),
        ("I(sqrt(age - 75) > 1) + (1 | hospital)", "undefined"),
        ("log(age, 2) + (1 | hospital)", "takes 1 unnamed argument"),
        ("log(ward) + (1 | hospital)", "ward is not numeric"),
        ("I(ward == 'B') + (1 | hospital)", "no row has the level 'B'"),
        ("I(age > 70 & age < 80) + (1 | hospital)", "parentheses"),
        ("I(frail & frail == 0) + (1 | hospital)", "parentheses"),
        ("poly(age, 2, raw='no') + (1 | hospital)", "TRUE or FALSE"),
        ("I(age ** 9 ** 9 ** 9) + (1 | hospital)", "infinite"),
        ("C(ward, ref='z') + (1 | hospital)", "Use one of a, b, c"),
        ("C(ward, contr.sum) + (1 | hospital)", "no column 'contr.sum'"),
        ("bs(age, df=1e9) + (1 | hospital)", "df must be a whole number"),
        ("bs(age, knots=[500]) + (1 | hospital)", "inside the range"),
        ("bs(age, dof=4) + (1 | hospital)", "dof"),
        ("poly(frail, 2) + (1 | hospital)", "less than the number of different values"),
        ("cut(age, [70, 80, 90]) + (1 | hospital)", "outside the breaks"),
        ("C(age):ward:C(stage):stage + (1 | hospital)", "model terms"),
        ("(age + frail + ward + stage)^40 + (1 | hospital)", "too many interactions"),
    ],
)
def test_what_cannot_be_fitted_is_refused(right, message):
    with pytest.raises(InputError, match=message):
        fit(f"died ~ {right}")


@pytest.mark.parametrize(
    "code",
    [
        "open('{}', 'w')",
        "I(open('{}', 'w'))",
        "{{__import__('pathlib').Path('{}').touch()}}",
        "age.to_csv('{}')",
        "np.save('{}', age)",
        "bs(age, df=open('{}', 'w'))",
        "I([open('{}', 'w') for _ in age])",
        "I((lambda: open('{}', 'w'))())",
        "log(**{{'x': open('{}', 'w')}})",
        "I(f\"{{open('{}', 'w')}}\")",
    ],
)
def test_no_formula_runs_python(code, tmp_path):
    code = code.format(tmp_path / "made")
    for text in (f"died ~ {code} + (1 | hospital)", f"{code} ~ age + (1 | hospital)", f"died ~ age + (1 | {code})"):
        with pytest.raises(InputError):
            fit(text)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"covariates": ["ward"]}, "both a formula and covariates"), ({"hospital": "ward"}, "Name it once")],
)
def test_keywords_may_not_contradict_the_formula(keywords, message):
    with pytest.raises(InputError, match=message):
        fit_hierarchical(PATIENTS, formula="died ~ age + (1 | hospital)", **keywords)
