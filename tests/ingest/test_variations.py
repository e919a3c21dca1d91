"""Files as people save them give the clean files' cohort, or a message that names the cause."""

import shutil
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.errors import InputError
from pipeline.ingest import selection
from pipeline.ingest.scanning import scan
from pipeline.settings import Settings
from pipeline.warehouse.workspace import Workspace
from tests.ingest.simulated import YEAR, frames, with_dates, write
from tests.measures.cases import COHORT_STEPS
from tests.running import LINKING, ONE_THREAD, Result

CLAIMS = 600


def run(root, steps=COHORT_STEPS, **input_settings):
    return Result(root, YEAR, steps, cohort={"min_diagnosis_patients": 0}, input=input_settings)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    result = run(write(tmp_path_factory.mktemp("clean"), frames(CLAIMS)))
    assert len(result["risk_factors"]) > 200
    return result


def text(change=lambda table: table, edit=lambda content: content, encoding="utf-8", **options):
    def save(table, stem):
        content = edit(change(table).to_csv(index=False, **options))
        stem.with_suffix(".csv").write_bytes(content.encode(encoding))

    return save


def dated(pattern):
    return text(lambda table: with_dates(table, lambda days: days.dt.strftime(pattern)))


def day_counts(table):
    return with_dates(table, lambda days: (days - pd.Timestamp("1960-01-01")).dt.days.astype("Int64"))


def dotted(table):
    codes = table.filter(regex="DGNS_CD")
    return table.assign(
        **codes.apply(lambda column: column.str.lower().str.replace(r"^(...)(.+)", r"\1.\2 ", regex=True))
    )


def zipped(table, stem):
    with zipfile.ZipFile(stem.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/data.csv", table.to_csv(index=False))
        archive.writestr("__MACOSX/._data.csv", "\0")


def fixed_width(table, stem, described="csv"):
    table = table.fillna("")
    widths = table.apply(lambda column: max(column.str.len().max(), 1))
    lines = table.apply(lambda column: column.str.ljust(widths[column.name])).sum(axis=1)
    stem.with_suffix(".dat").write_text("\n".join(lines) + "\n")
    places = pd.DataFrame({"name": widths.index, "start": widths.cumsum() - widths + 1, "end": widths.cumsum()})
    columns = [(row.name, row.start, row.end - row.start + 1) for row in places.itertuples()]
    descriptions = {
        "csv": places.to_csv(index=False),
        "fts": "".join(
            f"{n:4} {name} V{n} CHAR {at} {width} Label\n" for n, (name, at, width) in enumerate(columns, 1)
        ),
        "sas": "DATA a;\nINPUT\n"
        + "".join(f"  @{at} {name} $CHAR{width}.\n" for name, at, width in columns)
        + ";\nRUN;\n",
    }
    stem.with_suffix(f".{described}").write_text(descriptions[described])


def typed(table):
    return with_dates(table, lambda days: days.dt.date)


SAVED = {
    "byte-order mark": text(encoding="utf-8-sig"),
    "utf-16 tabs": text(encoding="utf-16", sep="\t"),
    "latin-1 semicolons": text(lambda table: table.assign(note="Hôpital"), encoding="latin-1", sep=";"),
    "windows line ends": text(lineterminator="\r\n", sep="|"),
    "old mac line ends": text(lineterminator="\r"),
    "lower-case header": text(lambda table: table.rename(columns=str.lower), quoting=1),
    "spaces": text(edit=lambda content: content.replace(",", " , ")),
    "title and empty rows": text(edit=lambda content: "Extract, 2021\n\n" + content.replace("\n", "\n\n", 5)),
    "delimiter ends rows": text(edit=lambda content: content.replace("\n", ",\n").replace(",\n", "\n", 1)),
    "sas date9": dated("%d%b%Y"),
    "month first": dated("%m/%d/%Y"),
    "timestamps": dated("%Y-%m-%d 23:59:00"),
    "sas day counts": text(day_counts, na_rep="."),
    "dotted codes": text(dotted),
    "gzip": lambda table, stem: table.to_csv(stem.with_suffix(".csv.gz"), index=False),
    "zip": zipped,
    "parquet": lambda table, stem: typed(table).to_parquet(stem.with_suffix(".parquet")),
    "sas transport": lambda table, stem: pyreadstat.write_xport(table.fillna(""), str(stem.with_suffix(".xpt"))),
    "fixed width": fixed_width,
    "fixed width, fts": lambda table, stem: fixed_width(table, stem, "fts"),
    "fixed width, sas": lambda table, stem: fixed_width(table, stem, "sas"),
}
LINKED = ("timestamps", "title and empty rows", "zip")
"""Their parsed rows have other times, lines or names, which linking must not mind."""


def saved(tmp_path, way):
    root = tmp_path / 'l\'étude "a" [1]'
    (root / "raw/claims").mkdir(parents=True)
    for name, table in frames(CLAIMS).items():
        SAVED[way](table, root / "raw/claims" / name)
    return root


def parsed(root):
    """All that linking reads: each table's entry in the catalog, and its rows."""
    workspace = Workspace.open(root, Settings(**ONE_THREAD))
    return [
        (
            replace(table, name="", notes=[], parts={}, hashes={}),
            {kind: pq.read_table(workspace.storage.fetch(key)) for kind, key in table.parts.items()},
        )
        for file in scan(workspace)
        for table in file.tables
    ]


def unplaced(rows):
    return rows.drop_columns([name for name in ("source_file", "source_row") if name in rows.column_names])


@pytest.mark.parametrize("way", [way for way in SAVED if way not in LINKED])
def test_a_variation_is_read_as_the_clean_files(tmp_path, clean, way):
    found, expected = parsed(saved(tmp_path, way)), parsed(clean.workspace.root)
    assert len(expected) == 3 and [entry for entry, _ in found] == [entry for entry, _ in expected]
    for (_, own), (_, parts) in zip(found, expected, strict=True):
        assert own.keys() == parts.keys()
        assert [kind for kind in parts if not unplaced(own[kind]).equals(unplaced(parts[kind]))] == []


@pytest.mark.parametrize("way", LINKED)
def test_a_variation_changes_nothing_that_is_linked(tmp_path, clean, way):
    found = run(saved(tmp_path, way), (LINKING,))
    own_columns = ["source_file", "source_row", *["admitted_at"] * (way == "timestamps")]
    for table in LINKING.tables:  # All that the later steps read.
        own, expected = (result[table.name].drop(columns=own_columns, errors="ignore") for result in (found, clean))
        assert sorted(map(repr, own.values.tolist())) == sorted(map(repr, expected.values.tolist())), table.name


def test_many_small_files_give_the_same_cohort(tmp_path, clean, monkeypatch):
    monkeypatch.setattr(selection, "_MANY_FILES", 4)
    tables = dict(frames(CLAIMS))
    claims = tables.pop("inpatient")
    found = run(write(tmp_path, tables | {f"part{number}": claims[number::4] for number in range(4)}))
    pd.testing.assert_frame_equal(found["risk_factors"], clean["risk_factors"])


def test_one_shuffled_split_and_repeated_delivery_changes_no_result(clean):
    assert_same_result(clean, seed=1, cut=0.4, twice={"inpatient", "beneficiary", "hospice"})


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 8)
@given(
    seed=st.integers(0, 2**32),
    cut=st.floats(0.05, 0.95),
    twice=st.sets(st.sampled_from(["inpatient", "beneficiary", "hospice"])),
)
def test_shuffling_splitting_and_delivering_twice_change_no_result(clean, seed, cut, twice):
    assert_same_result(clean, seed, cut, twice)


def assert_same_result(clean, seed, cut, twice):
    tables = {}
    for name, table in frames(CLAIMS).items():
        rows, at = table.sample(frac=1, random_state=np.random.default_rng(seed)), int(cut * len(table))
        tables |= {
            f"{name}_b": rows[:at],
            f"{name}_a": rows[at:],
            **({f"{name}_copy": rows[:at]} if name in twice else {}),
        }
    with tempfile.TemporaryDirectory() as root:
        found = run(write(Path(root), tables))
        pd.testing.assert_frame_equal(found["risk_factors"], clean["risk_factors"])
        claims = pd.concat(table for name, table in tables.items() if name.startswith("inpatient"))
        in_year = claims["CLM_THRU_DT"].between(f"{YEAR - 1}0701", f"{YEAR}0630").sum()
        assert found["cohort_flow"]["claims"].sum() == len(found["claim_dispositions"]) == in_year


def with_claims(root, claims):
    return write(root, frames(CLAIMS) | {"inpatient": claims})


def test_a_bad_row_goes_to_rejects_with_its_line(tmp_path):
    claims = frames(CLAIMS)["inpatient"].dropna(subset="PRVDR_NUM").reset_index(drop=True)
    claims.loc[3, "CLM_ADMSN_DT"], claims.loc[7, "PRVDR_NUM"] = "20200230", None
    run(with_claims(tmp_path, claims), (LINKING,))
    rejects = pd.read_parquet(tmp_path / "warehouse/rejects").sort_values("source_row")
    assert rejects["source_row"].tolist() == [5, 9]
    assert set(rejects["source_file"]) == {"raw/claims/inpatient.csv"}
    assert rejects["reason"].str.split().str[0].tolist() == ["CLM_ADMSN_DT", "PRVDR_NUM"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(PRVDR_NUM=t["PRVDR_NUM"].mask(t.index % 10 == 0)), "max_reject_share"),
        (lambda t: t.rename(columns={"PRVDR_NUM": "PRVDR_NBR"}), "closest layout is CCW/RIF inpatient .* PRVDR_NUM"),
        (lambda t: with_dates(t, lambda days: days.dt.strftime("%m/01/%Y")), "date_order"),
        (lambda t: t.head(2).assign(note="x" * 1_100_000), "1,000,000"),
        (lambda t: pd.concat([t.head(2), pd.DataFrame(columns=range(5000))], axis=1), "5,000"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, change, message):
    with pytest.raises(InputError, match=rf"raw/claims/inpatient\.csv.*{message}"):
        run(with_claims(tmp_path, change(frames(CLAIMS)["inpatient"])))


def test_the_date_order_setting_settles_it(tmp_path):
    claims = with_dates(frames(CLAIMS)["inpatient"], lambda days: days.dt.strftime("01/%m/%Y"))
    linked = run(with_claims(tmp_path, claims), (LINKING,), date_order="day_first")["linked_claims"]
    days = pd.to_datetime(linked["admission_date"].dropna())
    assert (set(days.dt.day), days.dt.month.nunique()) == ({1}, 12)


def test_an_archive_that_expands_too_far_is_refused(tmp_path):
    write(tmp_path, {})
    with zipfile.ZipFile(tmp_path / "raw/claims/big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"0" * 70_000_000)
    with pytest.raises(InputError, match=r"big\.zip.*500 times"):
        run(tmp_path)


def test_a_cut_archive_is_refused_and_the_last_result_stays(tmp_path, clean):
    root = shutil.copytree(clean.workspace.root, tmp_path / "data")
    zipped(frames(CLAIMS)["inpatient"], root / "raw/claims/late")
    (root / "raw/claims/late.zip").write_bytes((root / "raw/claims/late.zip").read_bytes()[:-200])
    with pytest.raises(InputError, match=r"late\.zip.*cut short"):
        run(root)
    assert len(pd.read_parquet(root / "warehouse/cohort")) == len(clean["cohort"])
