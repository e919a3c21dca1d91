"""Settling how a file writes dates, numbers, codes and labels, from the settings and from all its cells."""

import re
from collections.abc import Mapping
from typing import Protocol

from pipeline.errors import InputError
from pipeline.ingest.formats.source import Source
from pipeline.ingest.layouts.matching import Match
from pipeline.ingest.rows.readers import Readers
from pipeline.ingest.rows.tally import Finding, Tally, unrecognised_in_words
from pipeline.ingest.values.numbers import decimal_mark
from pipeline.ingest.values.reading import UNREADABLE, Conventions, Mark
from pipeline.ingest.values.words import spelling
from pipeline.notes import Count, Note, joined
from pipeline.settings.input import InputSettings

# Each takes the count of cells, their columns and, if it has room, the first line.
_REPAIRS = {
    Mark.ZEROS_RESTORED: "Restored the leading zeros of {} of {}.",
    Mark.CODE_ZEROS_RESTORED: "Restored the leading zeros of {} of {}.",
    Mark.CODE_LACKS_FINAL_ZEROS: "{} of {} seem to have lost a final zero, as "
    "250.00 does in a column of numbers; they are mapped by their parent code. Export the codes as text.",
    Mark.OTHER_VERSION: "Left out {} of {} whose ICD version is not their claim's, and which both versions may have.",
    Mark.AGE_BAND: "{} of {} are bands of ages, first on line {}. So the file's ages serve only area rates.",
    Mark.UNREADABLE: "Could not read {} of {}, first on line {}.",
    Mark.PLACEHOLDER: "Took {} of {} as placeholders for no date, as 1900-01-01 and 9999-12-31 are, first on line {}.",
    Mark.MISSING_WORD: "Took {} of {} as missing, since they read NA, NULL or the like, first on line "
    '{}. If one is a real identifier, list it among the codes of an [[input.mappings]] entry, as NA = "NA".',
}

_NAMES = ("claim_id", "patient_id", "hospital_id", "data_source", "code", "unit")
_CODE = re.compile(r"[A-Z]?\d\w*|[A-Z]")


def settled_conventions(settings: InputSettings, tally: Tally) -> Conventions:
    """What the settings say, else what most of the unambiguous cells say, else the usual way."""

    count, order, origin = tally.cells, settings.date_order, settings.day_count_origin
    dotted, floats = count(Mark.DOTTED_CODE), count(Mark.FLOAT_CODE)
    return Conventions(
        is_day_first=count(Mark.DAY_FIRST) > count(Mark.MONTH_FIRST) if order == "auto" else order == "day_first",
        day_count_origin="sas" if origin == "auto" else origin,
        is_zero_a_birthday=bool(tally.found(Mark.ZERO_BIRTH) and tally.found(Mark.DAY_COUNT)),
        time_zone=settings.time_zone,
        bare_dates=frozenset(tally.midnight_columns - tally.timed_columns),
        decimal_mark=decimal_mark(count(Mark.DECIMAL_POINT), count(Mark.DECIMAL_COMMA), settings.decimal_mark) or ".",
        code_style="float" if floats > dotted else "dotted" if dotted > floats else "plain",
        has_age_bands=bool(count(Mark.AGE_BAND)),
    )


class Refusing(Protocol):
    """An opened file, or a column of a user's table."""

    @property
    def settings(self) -> InputSettings: ...

    def error(self, problem: str, line: int | None = None) -> InputError: ...


def refuse_ambiguity(opening: Refusing, tally: Tally, has_sas_dates: bool) -> None:
    """Stop where the file can be read in two ways and no setting decides."""
    settings, found = opening.settings, tally.found
    is_open = settings.date_order == "auto" and bool(found(Mark.DAY_FIRST)) == bool(found(Mark.MONTH_FIRST))
    if is_open and (cell := found(Mark.EITHER_ORDER) or found(Mark.DAY_FIRST)):
        raise opening.error(
            f"the dates in {cell.column} could be month first or day first, and the file's other dates do not "
            'settle it. Set [input] date_order to "month_first" or "day_first".',
            cell.line,
        )
    day_count = Mark.FUTURE_DAY_COUNT if has_sas_dates else Mark.DAY_COUNT
    if settings.day_count_origin == "auto" and (cell := found(day_count)):
        raise opening.error(
            f"{cell.column} gives dates as a number of days, and the file does not say from when. "
            'Set [input] day_count_origin to "sas" (1960), "spreadsheet" (1900) or "unix" (1970).',
            cell.line,
        )
    if cell := found(Mark.EITHER_CENTURY):
        raise opening.error(
            f"{cell.column} has two-digit years, so the century of a birth is unknown. Export four-digit years.",
            cell.line,
        )
    if cell := found(Mark.WIDE_AGE_BAND):
        raise opening.error(
            f"{cell.column} has a band of ages that is wider than the population's groups, or cuts across them. "
            "Export single years, or bands within 0-4, 5-9, 10-14, 15-17, 18-24, 25-29 and so on to 85+.",
            cell.line,
        )
    if not settings.time_zone and (cell := found(Mark.UTC)):
        raise opening.error(
            f"the times in {cell.column} are in UTC, and the measures go by the hospital's own clock and calendar. "
            'Set [input] time_zone to the hospitals\' zone, such as "America/New_York", or to "UTC" to take the '
            "times as written. For hospitals in several zones, export local times.",
            cell.line,
        )
    has_evidence = found(Mark.DECIMAL_POINT) or found(Mark.DECIMAL_COMMA)
    if settings.decimal_mark == "auto" and not has_evidence and (cell := found(Mark.EITHER_DECIMAL_MARK)):
        raise opening.error(
            f"in {cell.column}, the mark before the last three digits could separate thousands or decimals. "
            'Set [input] decimal_mark to "." or ",".',
            cell.line,
        )
    if settings.ambiguous_icd9_codes == "stop" and (doubt := _doubtful_codes(tally)):
        raise opening.error(f'{doubt} Or set [input] ambiguous_icd9_codes = "keep".')


def repair_notes(settings: InputSettings, tally: Tally) -> list[str]:
    notes: list[str] = []
    for (mark, name), finding in sorted(tally.findings.items(), key=lambda item: (item[0][0].value, item[0][1])):
        if mark in _REPAIRS:
            note = Note(_REPAIRS[mark], Count(finding.cells, "value"), _columns(finding), str(finding.line))
            notes.append(
                joined("", [note, unrecognised_in_words(tally.unrecognised[name])]) if mark is Mark.UNREADABLE else note
            )
    if doubt := _doubtful_codes(tally):
        notes.append(Note("{} They are kept as written; [input] ambiguous_icd9_codes decides.", doubt))
    if settings.day_count_origin == "auto" and tally.found(Mark.DAY_COUNT):
        notes.append(
            Note("Read dates that are numbers as SAS days from 1 January 1960; [input] day_count_origin decides.")
        )
    return notes


def _columns(finding: Finding) -> str:
    return f"{finding.column} and the columns like it" if finding.is_spread else finding.column


def _doubtful_codes(tally: Tally) -> Note | None:
    doubtful = tally.found(Mark.CODE_MAY_LACK_ZEROS)
    if not doubtful or not tally.found(Mark.CODE_ZEROS_RESTORED):
        return None
    return Note(
        "The ICD-9 codes have lost leading zeros, and {} (the first on line {}) would be valid with or without one, "
        "as 4111 and 04111 are. Export the codes as text.",
        Count(doubtful.cells, "code"),
        str(doubtful.line),
    )


def with_meant_values(source: Source, match: Match, conventions: Conventions) -> Source:
    """With the value labels of each Stata column that means them.

    HCUP's DISPUNIFORM means its codes, which the labels only explain. A column that `encode` made means its labels:
    its codes are 1, 2, 3, and differ from one file to the next.
    """
    readers = Readers(match.layout, conventions, 0)
    positions = {
        position
        for field, places in match.places.items()
        for _, position in places
        if position in source.labels and _means_labels(source, position, field, readers)
    }
    return source.with_labels(positions, noted=sorted(positions))


def _means_labels(source: Source, position: int, field: str, readers: Readers) -> bool:
    labels, read = source.labels[position], readers[field]
    if {*map(spelling, readers.layout.codes.get(field, ()))} & {spelling(label) for label in labels.values()}:
        return True
    if read("no such value").value is not None:  # The field takes anything, so reading cannot tell.
        is_name = field in _NAMES or field.endswith("_unit")
        return _is_numbering(labels) and (is_name or all(map(_CODE.fullmatch, labels.values())))
    if all(read(label).value in (None, read(code).value) for code, label in labels.items()):
        return False
    if any(read(label) == UNREADABLE for label in labels.values()):
        raise InputError(
            f"{source.name}: some value labels of {source.header[position]} contradict their codes, and others cannot "
            "be read. In Stata, drop the labels if the codes are right, or else `decode` the column."
        )
    return True


def _is_numbering(labels: Mapping[str, str]) -> bool:
    codes = sorted(map(int, labels))
    return codes in (list(range(len(codes))), list(range(1, len(codes) + 1)))
