"""What a user has put in raw/ahrq: AHRQ's code lists and model parameters, by release."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field

from pipeline.errors import InputError
from pipeline.notes import Note, Other

UNVERSIONED = "unversioned"
Codes = frozenset[str]
_ICD_10_CODE = re.compile(r"[A-DF-UW-Z]\d\w*|\w{7}")


@dataclass
class Model:
    """One indicator's published risk model."""

    coefficients: dict[str, float] = field(default_factory=dict)
    rate: float | None = None
    signal_variance: float | None = None
    oe_ratio: float | None = None


@dataclass
class Library:
    sets: dict[tuple[int, str], dict[str, dict[str, Codes]]] = field(default_factory=dict)
    """By ICD version and release, then by the set's name, then by AHRQ's module (empty for any)."""
    models: dict[tuple[str, str], Model] = field(default_factory=lambda: defaultdict(Model))
    """By release and indicator."""
    deciles: dict[str, dict[str, int]] = field(default_factory=lambda: defaultdict(dict))
    """Of poverty, by release and county."""
    mdcs: dict[tuple[str, int], int] = field(default_factory=dict)
    """By grouper (`cms` or `ms`) and DRG."""
    disputed_deciles: dict[str, str] = field(default_factory=dict)
    """By release, where files disagree. That matters only to the poverty model."""
    passed_over: list[str] = field(default_factory=list)
    """The files of AHRQ's hospital-level risk models."""

    @property
    def notes(self) -> list[str]:
        if not self.passed_over:
            return []
        files = Other(len(self.passed_over), "file")
        return [Note("Passed over in raw/ahrq: {} of AHRQ's hospital risk models, which are not applied.", files)]

    def add_decile(self, place: str, release: str, county: str, decile: int) -> None:
        if self.deciles[release].setdefault(county, decile) != decile:
            self.disputed_deciles.setdefault(
                release, f"{place}: raw/ahrq has another poverty decile for county {county} in release {release}."
            )

    def add_parameter(self, place: str, release: str, indicator: str, name: str, value: float) -> None:
        """`name` is a number of `Model`."""
        model = self.models[release, indicator]
        if getattr(model, name) is None:
            setattr(model, name, value)
        elif not math.isclose(getattr(model, name), value):
            raise InputError(f"{place}: raw/ahrq has another {name} of {indicator} in release {release}. Remove one.")

    def add_sets(self, file: str, release: str, module: str, sets: dict[str, Codes]) -> None:
        """One file's sets. Its release, or else its codes, tell its ICD version."""
        has_icd_10 = any(_ICD_10_CODE.fullmatch(code) for codes in sets.values() for code in codes)
        known = self.sets.setdefault((10 if has_icd_10 or is_icd_10_only(release) else 9, release), {})
        for name, codes in sets.items():
            if known.setdefault(name, {}).setdefault(module, codes) != codes:
                raise InputError(
                    f"{file}: another file in raw/ahrq gives other codes for {name} in release {release}. "
                    "Remove one, or put each one's release in its name, as _v2024."
                )

    def releases(self, icd_version: int) -> list[str]:
        """Those with code lists, newest first."""
        return sorted((release for icd, release in self.sets if icd == icd_version), key=release_order, reverse=True)

    def find(self, icd_version: int, release: str, name: str, module: str) -> Codes | None:
        """A module's own set, or else a table's, or else that of the other modules if they agree on it."""
        by_module = self.sets[icd_version, release].get(name, {})
        others = set(by_module.values())
        return by_module.get(module, by_module.get("", others.pop() if len(others) == 1 else None))


def release_in(text: str) -> str:
    """The release that a file's name or a cell states, as `v5.0`, `v2024`, `v2024-ses` or `demo`."""
    text = text.lower()
    if match := re.search(r"(?<![a-z])v(?:ersion)?[ _]?(\d{4}|\d(?:\.\d)?)(?!\d)", text):
        number = match[1] + (".0" if len(match[1]) == 1 else "")
        return f"v{number}{'-ses' if re.search(r'(?<![a-z])ses(?![a-z])', text) else ''}"
    return "demo" if "demo" in text else UNVERSIONED


def is_icd_10_only(release: str) -> bool:
    """Release 6.0 was the last for ICD-9."""
    return release_order(release) >= 7


def release_order(release: str) -> float:
    number = re.match(r"v([\d.]+)", release)
    return float(number[1]) if number else -(release == "demo")
