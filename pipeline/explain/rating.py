"""A hospital's published rating, and the words for it that the terminal and the packet share."""

from collections.abc import Iterator
from dataclasses import dataclass

from pipeline import sql
from pipeline.errors import InputError
from pipeline.explain.lookup import Row, own_rows
from pipeline.measures.hospitals import published_ratings
from pipeline.measures.period import OUTCOME_NAMES, year_words
from pipeline.quality.findings import CHECKS
from pipeline.report.content import BASES
from pipeline.warehouse import published
from pipeline.warehouse.published import Manifest
from pipeline.warehouse.workspace import Workspace

WHY_BASES_DIFFER = (
    "The bases can differ. CMS's RSMR draws each division to the average on its own, the joint model lets a "
    "hospital's divisions inform each other, and observed over expected takes the deaths as they are."
)
_VERDICTS = {
    "better": "better than {}",
    "no_different": "no different from {}",
    "worse": "worse than {}",
    "too_few_cases": "too few cases to rate",
    "not_rated": "not rated",
}


@dataclass(frozen=True)
class Standing:
    """A hospital's rows of a year's tables. They are empty if it has no index stay."""

    hospital_id: str
    year: int
    manifest: Manifest
    comparator: str
    claims: dict[str, int]
    """How many have each disposition."""
    rating: Row
    rsmr: Row
    joint: Row
    outcomes: Row

    @classmethod
    def read(cls, workspace: Workspace, db: sql.Connection, year: int, hospital_id: str) -> "Standing":
        """`db` is the open year, which no run can replace meanwhile."""
        query = "SELECT disposition, count(*) FROM claim_dispositions WHERE hospital_id = $id GROUP BY 1"
        if not (claims := dict(sql.execute(db, f"{query} ORDER BY 2 DESC, 1", id=hospital_id))):
            raise InputError(f"No claim of {year} names the hospital {hospital_id}. Check its leading zeros.")
        db.register("ratings", published_ratings(workspace, year))
        tables = ("ratings", "hospital_rsmr", "hospital_rsmr_joint", "hospital_outcomes")
        own: list[Row] = [next(iter(own_rows(db, table, hospital_id)), {}) for table in tables]
        manifest = published.manifest(workspace, "mortality", year) or {}
        manifest["is_simulated"] = published.is_simulated(workspace, manifest)
        return cls(hospital_id, year, manifest, workspace.settings.report.comparator or "national", claims, *own)

    @property
    def has_rate(self) -> bool:
        return bool(self.rating) and self.rating["rate"] is not None

    @property
    def period(self) -> str:
        return year_words(self.year, self.manifest["facts"])

    @property
    def measure(self) -> str:
        facts, simulated = self.manifest["facts"], ", simulated data" * self.manifest["is_simulated"]
        return f"{OUTCOME_NAMES[facts['outcome']]}, {facts['measure'].replace('_', '-')} measure{simulated}"

    @property
    def interval(self) -> str:
        return f"{100 * self.manifest['settings']['intervals']['level']:g}% interval"

    @property
    def against(self) -> str:
        """What the rating compares the hospital with."""
        if self.rating["basis"] == "observed_expected" and self.manifest["settings"]["outcomes"]["reference_rate"]:
            return "the reference rate"
        return "the typical hospital" if self.rating["is_against_typical"] else f"the {self.comparator} rate"

    @property
    def rate(self) -> str:
        rating = self.rating
        return (
            f"{self._with_limits(rating['rate'], rating)}, against {rating['comparator_rate']:.2%}. "
            f"Basis: {BASES[rating['basis']]}."
        )

    @property
    def verdict(self) -> str:
        if not self.rating:
            return "none, since the hospital has no index stay"
        return _VERDICTS[self.rating["category"]].format(self.against)

    def _with_limits(self, rate: float, row: Row) -> str:
        """A rate with the limits in `row`, if it has any."""
        if row["lower"] is None:
            return f"{rate:.2%}"
        return f"{rate:.2%} ({self.interval} {row['lower']:.2%} to {row['upper']:.2%})"

    def other_bases(self) -> Iterator[tuple[str, str]]:
        """The name and result of each basis that the rating does not rest on."""
        results = {
            "joint": (self.joint if self.manifest["facts"].get("has_joint_result", True) else {}, "rsmr"),
            "rsmr": (self.rsmr, "rsmr"),
            "observed_expected": (self.outcomes, "adjusted_rate"),
        }
        for basis, (row, rate) in results.items():
            if basis != self.rating["basis"] and row.get(rate) is not None and row[rate] < 1:
                verdict = "with no interval" if row["lower"] is None else row["category"].replace("_", " ")
                borrowed = ", with the joint model's interval" * (row.get("interval_method") == "joint")
                yield BASES[basis], f"{self._with_limits(row[rate], row)}, {verdict}{borrowed}"

    def cautions(self) -> Iterator[str]:
        """What a reader of the rating must know. None of it tells of another hospital."""
        rating = self.rating
        yield from filter(None, (rating.get("caution"), rating.get("basis_note")))
        if rating.get("borderline"):
            yield "The rating is borderline: another seed for the sampler, or another draw of stays, could change it."
        if self.manifest["facts"]["is_scored_against_reference"]:
            yield (
                "The year was scored against a saved model. Stays at hospitals outside these claims are unseen, so "
                "comorbidities may be undercounted and transfers in may count as index stays."
            )

    def warnings(self) -> list[tuple[str, str]]:
        """The check and message of each data-quality finding above a note."""
        findings = self.manifest.get("findings", [])
        return [(finding["check"], finding["message"]) for finding in findings if finding["severity"] != "note"]

    def failed_checks(self) -> list[str]:
        """The checks of the year's models that did not pass."""
        return [name for name, result in self.manifest["checks"].items() if result != "passed" and name not in CHECKS]
