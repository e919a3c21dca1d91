"""Grouped rows, offsets, kinds of table, and the methods of a fit."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import chi2, norm

from pipeline import InputError, fit_hierarchical
from tests.stats import cohorts
from tests.stats.cohorts import METHODS

PATIENTS = cohorts.patients().assign(age=lambda frame: (frame["age"] / 5).round() * 5)
FORMULA = "died ~ age + frail * ward + (1 | hospital)"


def fit(text=FORMULA, frame=PATIENTS, method="laplace", **options):
    return fit_hierarchical(frame, formula=text, method=method, **options)


def grouped(frame):
    keys = [name for name in frame if name != "died"]
    return frame.groupby(keys)["died"].agg(died="sum", size="size").reset_index()


@pytest.fixture(scope="module")
def fitted():
    return fit()


@pytest.mark.parametrize("method", METHODS)
def test_grouped_rows_give_the_fit_of_their_patients(method):
    patients = PATIENTS.assign(known=PATIENTS["division"].map({"heart": 0.3, "lung": -0.2}))
    groups = grouped(patients)
    groups = pd.concat([groups, groups.head(1).assign(hospital="empty", ward="none", age=200, died=0, size=0)])
    text = "died ~ ns(age, df=3) + poly(frail, 1) + scale(age):frail + ward + offset(known) + (1 | hospital)"
    found, answer = fit(text, groups, method, trials="size"), fit(text, patients, method)
    assert len(groups) < 0.8 * len(patients) and found.status == "converged"
    assert_allclose([found.tau2, found.tau2_se], [answer.tau2, answer.tau2_se], rtol=1e-4)
    for table in ("coefficients", "hospital_effects"):
        assert_frame_equal(getattr(found, table), getattr(answer, table), rtol=1e-4, atol=1e-5)


def test_each_way_to_write_grouped_rows_gives_the_same():
    groups = grouped(PATIENTS).assign(lived=lambda frame: frame["size"] - frame["died"])
    fits = [fit(f"{left} ~ age + (1 | hospital)", groups) for left in ("died / size", "cbind(died, lived)")]
    assert fits[0].loglik == fits[1].loglik == fit("died ~ age + (1 | hospital)", groups, trials="size").loglik


@pytest.mark.parametrize("method", METHODS)
def test_a_billion_patients_in_a_row_for_each_hospital(method):
    effects = np.random.default_rng(0).normal(0, 0.3, 200)
    groups = pd.DataFrame({"hospital": range(200), "size": 5e6, "died": (5e6 / (1 + np.exp(3 - effects))).round()})
    found = fit("died / size ~ (1 | hospital)", groups, method)
    assert found.tau2 == pytest.approx(effects.var(ddof=int(method == "rspl")), rel=1e-3)
    assert found.params["intercept"] == pytest.approx(effects.mean() - 3, abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"died": 99}, "greater than 'size'"), *(({"died": bad}, "is no count") for bad in (0.5, -1, np.nan, "<11"))],
)
def test_what_is_no_count_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        fit(frame=grouped(PATIENTS).assign(**change), trials="size")


@pytest.mark.parametrize(("hospitals", "columns"), [(3, []), (30, ["ward"]), (30, ["ward", "frail", "division"])])
def test_a_frequency_table_is_not_taken_for_counts_of_events(hospitals, columns):
    patients, text = PATIENTS[PATIENTS["hospital"].astype(int) < hospitals], "died / size ~ (1 | hospital)"
    table = patients.value_counts(["hospital", *columns, "died"]).reset_index(name="size")
    with pytest.raises(InputError, match="multiply the two"):
        fit(text, table)
    assert (
        fit(text, table.assign(died=table["died"] * table["size"])).hospital_effects["observed"].sum()
        == patients["died"].sum()
    )


def test_rare_events_in_grouped_rows_are_taken_as_they_are():
    groups = grouped(PATIENTS.assign(died=PATIENTS.index % 150 == 0))
    assert groups["died"].max() == 1 and fit("died / size ~ age + (1 | hospital)", groups).status != "not_estimable"


@pytest.mark.parametrize("method", METHODS)
def test_an_offset_in_the_span_of_the_terms_only_moves_their_coefficients(method):
    plain, frame = fit(method=method), PATIENTS.assign(known=40 + 0.1 * PATIENTS["age"])
    moved = fit(frame=frame, method=method, offset="known")
    assert_allclose(plain.params - moved.params, [40, 0.1, 0, 0, 0, 0, 0], atol=1e-4)
    assert_allclose([moved.tau2, *moved.predict(frame)], [plain.tau2, *plain.predict()], atol=1e-5)


def as_polars(frame):
    return pl.DataFrame(frame.to_dict("list"))


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.convert_dtypes().astype({"died": "boolean"}).set_axis([7] * len(frame)),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow").set_index(["division", frame.index[::-1]]),
        lambda frame: frame.astype(
            {"ward": pd.CategoricalDtype([*"cbza"]), "hospital": "category", "died": "category"}
        ),
        lambda frame: pa.table(frame.astype({"ward": "category"})).to_pandas(types_mapper=pd.ArrowDtype),
        lambda frame: pa.table(frame),
        as_polars,
        lambda frame: as_polars(frame).cast({"ward": pl.Categorical, "age": pl.Decimal(5, 1), "frail": pl.Boolean}),
        lambda frame: as_polars(frame).cast({"ward": pl.Enum([*"cba"]), "age": pl.UInt8}),
    ],
)
def test_every_kind_of_table_gives_the_same(fitted, convert):
    table = convert(PATIENTS)
    found = fit(frame=table)
    assert_frame_equal(found.coefficients, fitted.coefficients, check_exact=True)
    assert_frame_equal(found.hospital_effects, fitted.hospital_effects, check_exact=True)
    for predicted in (fitted.predict(table), found.predict()):
        assert_allclose(predicted, fitted.predict(), rtol=1e-12)
        assert predicted.index.equals(table.index if isinstance(table, pd.DataFrame) else PATIENTS.index)


def test_predictions_need_no_outcome_nor_every_level_and_survive_pickling():
    found = fit("died ~ bs(age, df=4) * division + ward * division + (1 | hospital)")
    copy, rows = pickle.loads(pickle.dumps(found)), PATIENTS.drop(columns="died")
    assert_allclose(copy.predict(rows.iloc[[5]]), found.predict()[[5]])
    assert copy.predict(rows.head(0)).empty
    with pytest.warns(UserWarning, match="beyond those that bs"):
        found.predict(rows.assign(age=130))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ward": "z"}, "'ward' has a level that was not fitted"),
        ({"age": np.nan}, "'age' is empty"),
        ({"age": "old"}, "Store it as numbers"),
        ({"hospital": 7}, "leading zeros"),
    ],
)
def test_predictions_guess_nothing(fitted, change, message):
    with pytest.raises(InputError, match=message):
        fitted.predict(PATIENTS.assign(**change))


@pytest.mark.parametrize("change", [{"months": 900}, {"year": 2021}, {"frail": 1, "ward": "c"}, {"site": "b"}])
def test_a_dropped_term_predicts_only_rows_like_those_fitted(change):
    frame = PATIENTS.query("frail == 0 or ward != 'c'")
    frame = frame.assign(months=12 * frame["age"], year=2020, site=frame["ward"])
    found = fit(f"{FORMULA} + months + year + site", frame)
    assert_allclose(found.predict(frame), found.predict())
    with pytest.raises(InputError, match="was dropped from the fit"):
        found.predict(frame.assign(**change))


def test_without_hospital_variance_the_tests_equal_statsmodels():
    frame = pd.concat([PATIENTS.head(300).assign(hospital=name) for name in "ABC"])
    found, answer = fit(frame=frame), smf.logit("died ~ age + frail * ward", frame).fit(disp=0, tol=1e-12)
    order = [name.replace("[", "[T.").replace("intercept", "Intercept") for name in found.params.index]
    assert found.status == "no_hospital_variance" and found.variance_lr_test().p_value == 1
    assert_allclose(found.loglik, answer.llf)
    assert_allclose(found.conf_int(0.1), answer.conf_int(0.1).loc[order], atol=1e-4)
    assert_allclose(found.pvalues, answer.pvalues[order], atol=1e-4)
    ratios = found.odds_ratios(correction="bonferroni")
    assert_allclose(ratios["odds_ratio"], np.exp(answer.params[order[1:]]), rtol=1e-4)
    assert_allclose(ratios["adjusted_p_value"], (6 * answer.pvalues[order[1:]]).clip(upper=1), atol=1e-3)
    terms, theirs = found.wald_test_terms(), answer.wald_test_terms(scalar=True).table
    assert_allclose(terms, theirs.loc[terms.index, ["statistic", "df_constraint", "pvalue"]].astype(float), rtol=1e-3)


def test_contrasts_take_the_terms_names_however_they_are_written():
    found = fit("died ~ bs(age, df=4) + frail * ward + (1 | hospital)", method="rspl")
    weights = pd.Series({"bs(age, df=4)[2]": 1, "frail:ward[b]": -2, "frail": 1}).reindex(found.params.index).fillna(0)
    z = (weights @ found.params - 0.5) / np.sqrt(weights @ found.covariance @ weights)
    text = "bs(age, df=4)[2] - 2 * frail:ward[b] + frail = 0.5"
    assert_allclose(found.t_test(text).pvalue, 2 * norm.sf(abs(z)))
    assert_allclose(found.wald_test(text).pvalue, chi2.sf(z**2, 1))
    assert found.wald_test(["ward[b]", "ward[c]"]).statistic == found.wald_test_terms()["statistic"]["ward"]
    with pytest.raises(InputError, match="cannot be read"):
        found.t_test("ward[z]")


def test_a_separated_term_has_no_odds_ratio_or_test():
    found = fit(frame=PATIENTS.assign(died=PATIENTS["died"] * (PATIENTS["ward"] != "c")))
    assert found.odds_ratios().loc["ward[c]"].isna().all() and np.isnan(found.wald_test_terms()["p_value"]["ward"])
    assert found.odds_ratios().loc["age"].notna().all() and "Separation" in found.summary().as_text()


def test_a_rare_number_that_separates_has_no_odds_ratio():
    is_rare = PATIENTS.index % 30 == 0
    frame = PATIENTS.assign(dose=1.0 + is_rare, died=PATIENTS["died"] * ~is_rare)
    found = fit("died ~ age + dose + (1 | hospital)", frame)
    assert found.odds_ratios().loc["dose"].isna().all() and "Separation" in found.note


def test_nesting_is_judged_by_the_columns_and_not_their_names(fitted):
    assert fit(FORMULA.replace("age", "bs(age, df=5)")).compare_lr_test(fitted).df == 4
    held = fit(FORMULA.replace("age", "offset(0.1 * age)"))
    assert fitted.compare_lr_test(held).p_value < 1e-6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "rspl"}, "pseudo-likelihood"),
        ({"method": "quadrature"}, "one method for both"),
        ({"frame": PATIENTS[1:]}, "different rows"),
        ({"frame": PATIENTS.assign(died=PATIENTS["died"].to_numpy()[::-1])}, "different rows"),
        ({"frame": PATIENTS.assign(age=PATIENTS["age"] ** 2)}, "special case"),
        ({"text": "died ~ division + (1 | hospital)"}, "special case"),
        ({"text": "died ~ age + offset(log(age)) + (1 | hospital)"}, "special case"),
        ({"text": FORMULA}, "special case"),
    ],
)
def test_a_comparison_that_is_not_valid_is_refused(fitted, options, message):
    with pytest.raises(InputError, match=message):
        fitted.compare_lr_test(fit(**{"text": "died ~ age + (1 | hospital)"} | options))


def test_pseudo_likelihood_has_no_likelihood():
    found = fit(method="rspl")
    for name in ("loglik", "aic", "bic"):
        with pytest.raises(InputError, match="method='laplace'"):
            getattr(found, name)
    assert "AIC" not in found.summary().as_text()


def test_the_summary_holds_the_figures_and_keeps_text_as_text():
    found = fit(frame=PATIENTS.replace({"ward": {"c": "c<script>"}}))
    text, html = str(found.summary()), found.summary()._repr_html_()
    assert "ward[c<script>]" in text and "ward[c&lt;script&gt;]" in html and "<script>" not in html
    for figure in (f"{found.aic:.2f}", f"{found.tau2:.4g}", f"{found.params['age']:.4g}", "1,500"):
        assert figure in text and figure in html


def test_a_model_that_is_not_estimable_gives_no_figure():
    with pytest.warns(UserWarning, match="not estimable"):
        found = fit(frame=PATIENTS.assign(died=0))
    assert "no deaths" in str(found.summary()) and found.odds_ratios().empty and found.conf_int().empty
    for use in (found.predict, found.wald_test_terms, lambda: found.predict(PATIENTS), lambda: found.aic):
        with pytest.raises(InputError, match="not estimable"):
            use()
