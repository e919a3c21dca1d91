"""A table that a user names, in any format: as text in DuckDB with line numbers, or as a typed DataFrame."""

import shlex
import tempfile
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline import sql
from pipeline.errors import InputError
from pipeline.ingest.formats import open_source
from pipeline.ingest.formats.source import Opening, Source
from pipeline.ingest.formats.unpacking import unpack
from pipeline.ingest.values.numbers import decimal_mark, readings
from pipeline.ingest.values.reading import MISSING, MISSING_NUMBER
from pipeline.notes import Count, Note, Other, about
from pipeline.settings.input import InputSettings
from pipeline.wording import counted, plain

_NUMERIC_SHARE = 0.75
"""A column with at least this share of numbers is a column of numbers."""
_PLAIN_NUMBER = r"-?[0-9]{1,15}(\.([0-9]{1,2}|[0-9]{4,30}))?"
"""Needs no second look: three decimals could be a group of thousands."""
_SPECIAL_MISSING = r"\.[A-Za-z_]"
"""Stata's and SAS's missing values .a to .z, and ._"""
_THOUSANDS = "[,'’\u00a0\u202f]"
"""Not a point or a plain space, which identifiers have of their own."""
_GROUPED_DIGITS = rf"[1-9][0-9]{{0,2}}({_THOUSANDS}[0-9]{{3}})+(\.0+)?"
_CODE_LIKE = ("NA", "NAN", "NAT")
"""Spellings of a missing value that could as well be a hospital's initials."""


def load_text(
    db: sql.Connection,
    path: Path,
    table: str,
    *,
    expected: Iterable[str] = (),
    name: str | None = None,
    settings: InputSettings | None = None,
    is_ragged: bool = False,
    scratch: Path | None = None,
) -> Source:
    """Create the temporary table `table` from a file in any format, encoding or dialect.

    Its columns are `line`, then `c0`, `c1`, ... as in the header. Cells are trimmed, and empty ones are NULL.
    Title rows, empty rows and repeats of the header are left out; a row with too few or too many fields is an error,
    except as `Opening.is_ragged` allows. The `expected` names help to find the header. Messages call the file `name`.
    Working copies go under `scratch`, which a table of patients needs, or else into the system's temporary folder.
    """
    name = name or str(path)
    if not path.is_file():
        raise InputError(f"{name}: there is no such file. Check the path.")
    known = {plain(column) for column in expected} - {""}
    with tempfile.TemporaryDirectory(prefix="rsmr-", dir=scratch) as folder:
        opening = Opening(
            db, name, settings or InputSettings(), Path(folder), lambda cell: plain(cell) in known, is_ragged
        )
        try:
            files = unpack(path, opening)
        except PermissionError:
            raise opening.error("you may not read this file. Check its permissions.") from None
        if len(files) > 1:
            raise opening.error(f"the archive holds {len(files)} files. Unpack it, and give the table alone.")
        source = open_source(next(iter(files.values())), opening)
        if source.rejects:
            line, reason = source.rejects[0]
            raise opening.error(
                f"the row {reason} ({counted(len(source.rejects), 'row')} in all). Put quotes round text "
                "that holds the separator, and remove lines that are not data.",
                line,
            )
        with source.reading():
            _create(db, table, source)
    return source


def _create(db: sql.Connection, table: str, source: Source) -> None:
    columns = [f"c{index}" for index in range(len(source.header))]
    cells = ", ".join(f"{_trimmed(column)} AS {column}" for column in columns)
    is_header = " AND ".join(
        f"{column} = {sql.literal(title)}" for column, title in zip(columns[:20], source.header, strict=False) if title
    )
    sql.execute(
        db,
        f"""CREATE OR REPLACE TEMP TABLE {sql.identifier(table)} AS
        FROM (SELECT row_number() OVER () - 1 + line_shift AS line, {cells} FROM ({source.relation}))
        WHERE coalesce({", ".join(columns)}) IS NOT NULL AND ({is_header or "false"}) IS NOT true""",
    )


def _trimmed(column: str) -> str:
    spaces = sql.literal(" \t\u00a0\u202f\u200b")
    is_bare = f"ascii({column}) BETWEEN 33 AND 126 AND ascii(right({column}, 1)) BETWEEN 33 AND 126"
    return f"CASE WHEN {is_bare} THEN {column} ELSE nullif(trim({column}, {spaces}), '') END"


def read_table(
    path: Path,
    *,
    identifiers: Sequence[str],
    values: Sequence[str] | None,
    settings: InputSettings,
    not_missing: Collection[str] = (),
    words: Collection[str] = (),
    dates: Collection[str] = (),
    scratch: Path | None = None,
    may_be_empty: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    """The named columns, under the names asked for, and notes on what was repaired.

    `identifiers` stay text, any `dates` among them too. `values` become floats where they are numbers; None gives
    every other column, as text. Missing cells are NaN, though no identifier that is in `not_missing` is. The frame's
    index is the file's line. A column in `words` stays text if any cell is no number, where another would be refused.
    """
    names = list(dict.fromkeys([*identifiers, *(values or ())]))
    with sql.connect(scratch=scratch) as db:
        table = load_text(db, path, "cells", expected=names, settings=settings, scratch=scratch)
        columns = {name: table.column(name) for name in names}
        if values is None:
            others = {name: table.column(name) for name in table.header if name}
            columns |= {name: column for name, column in others.items() if column not in columns.values()}
        cells = db.sql(f"SELECT line, {', '.join(sorted(set(columns.values())))} FROM cells ORDER BY line").df()
    if cells.empty and not may_be_empty:
        raise InputError(f"{path}: there are no rows below the header. Export the table again.")
    cells = cells.set_index("line")
    frame = pd.DataFrame({name: cells[column].astype("str") for name, column in columns.items()})
    notes: list[str] = []
    for name in columns:
        if name in identifiers:
            frame[name] = _identifiers(_blanked_labels(frame[name], not_missing, notes), settings, notes)
            if name not in dates:  # 1/11/2024 and 11/1/2024 are no two spellings of one label.
                _note_lost_zeros(frame[name], notes)
                _note_near_twins(frame[name], notes)
        else:
            frame[name] = _blanked(frame[name], MISSING)
    measured = [name for name in dict.fromkeys(values or ()) if name not in identifiers]
    numbers = {name: found for name in measured if (found := _readings(frame[name], path, name in words)) is not None}
    points, commas = (sum(found[mark].count() for found in numbers.values()) for mark in ".,")
    if not (mark := decimal_mark(points, commas, settings.decimal_mark)):
        _judge_doubtful_numbers(numbers, table.separator, path, notes)
    for name in measured:
        frame[name] = (
            _numbers(numbers[name], mark or ".", name, path) if name in numbers else _levels(frame[name], notes)
        )
    return frame, [about(table.name, note) for note in (*table.notes, *notes)]


def _blanked(column: pd.Series, spellings: frozenset[str]) -> pd.Series:
    return column.mask(column.str.lower().isin(spellings))


def _blanked_labels(column: pd.Series, not_missing: Collection[str], notes: list[str]) -> pd.Series:
    """NA is a code like any other among codes such as NB and NC."""
    distinct = pd.Series(column.dropna().unique(), dtype="str").sort_values()
    says_missing = distinct.str.lower().isin(MISSING) | distinct.str.fullmatch(_SPECIAL_MISSING)
    others, is_kept = distinct[~says_missing], distinct.str.lower().isin([word.lower() for word in not_missing])
    for word in distinct[says_missing & ~is_kept]:
        is_word = column == word
        found = Note("{} in {} of {}", word, Count(is_word.sum(), "row"), str(column.name))
        if word in _CODE_LIKE and 2 * others.str.fullmatch(f"[A-Z]{{{len(word)}}}").sum() > len(others):
            notes.append(Note("Took {} as a code like the others. If it means missing, empty those cells.", found))
        else:
            notes.append(
                Note("Took the text {} as missing. To keep it, give --not-missing {}.", found, shlex.quote(word))
            )
            column = column.mask(is_word)
    return column


def _identifiers(column: pd.Series, settings: InputSettings, notes: list[str]) -> pd.Series:
    column = column.str.replace(r'^="(.*)"$', r"\1", regex=True)
    is_grouped = column.str.fullmatch(_GROUPED_DIGITS)
    if is_grouped.any() and not (column.str.contains(_THOUSANDS) & ~is_grouped).any():
        column = column.mask(is_grouped, column.str.replace(rf"{_THOUSANDS}|\.0+$", "", regex=True))
        notes.append(
            Note("Removed thousands separators from {} of {}.", Count(is_grouped.sum(), "value"), str(column.name))
        )
    is_float = column.str.fullmatch(r"[0-9]+\.0")
    if is_float.any() and not (column.str.contains(".", regex=False) & ~is_float).any():
        column = column.str.removesuffix(".0")
        notes.append(Note("Removed .0 from {} of {}.", Count(is_float.sum(), "value"), str(column.name)))
    if settings.hospital_id_width:
        column = column.mask(column.str.fullmatch("[0-9]+"), column.str.zfill(settings.hospital_id_width))
    return column


def _note_lost_zeros(column: pd.Series, notes: list[str]) -> None:
    distinct = pd.Series(column[column.str.fullmatch("[0-9]+")].unique(), dtype="str")
    if twins := int(distinct.str.lstrip("0").duplicated().sum()):
        notes.append(
            Note(
                "{} has {} of values that differ only in leading zeros, and they "
                "are kept apart. If a spreadsheet removed the zeros, set [input] hospital_id_width.",
                str(column.name),
                Other(twins, "pair"),
            )
        )


def _note_near_twins(column: pd.Series, notes: list[str]) -> None:
    spellings = column.dropna().unique()
    if twins := len(spellings) - len({plain(text) or text for text in spellings}):
        notes.append(
            Note(
                "{} has {} of values that differ only in case, accents or "
                "punctuation, and they are kept apart. Spell them alike if they mean the same.",
                str(column.name),
                Other(twins, "pair"),
            )
        )


def _readings(column: pd.Series, path: Path, may_hold_words: bool) -> pd.DataFrame | None:
    """A column of numbers as read under each decimal mark; None for a column of words."""
    filled = _blanked(column, MISSING_NUMBER).dropna()
    filled = filled[~filled.str.fullmatch(_SPECIAL_MISSING)]
    is_plain = filled.str.fullmatch(_PLAIN_NUMBER)
    simple = filled[is_plain].astype("float64[pyarrow]").astype(float)
    rest = filled[~is_plain]
    looked_at = {text: readings(text) for text in rest.unique()}
    found = pd.DataFrame(index=column.index)
    for mark, numbers in ((".", simple), (",", simple[~filled[is_plain].str.contains(".", regex=False)])):
        others = rest.map({text: each.get(mark, np.nan) for text, each in looked_at.items()})
        found[mark] = pd.concat([numbers, others.astype(float)])
    words = filled.index[found.loc[filled.index].isna().all(axis=1)]
    if filled.empty or len(filled) - len(words) < (1 if may_hold_words else _NUMERIC_SHARE) * len(filled):
        return None
    if len(words):
        raise InputError(
            f"{path}, line {words[0]}: {column.name} is a column of numbers, and this cell is not one "
            f"({counted(len(words), 'cell')} in all). Correct it or leave it blank. If the numbers stand for "
            "categories, name the column in --categorical."
        )
    return found


def _judge_doubtful_numbers(numbers: dict[str, pd.DataFrame], separator: str, path: Path, notes: list[str]) -> None:
    """Where no cell shows the decimal mark it is a point, unless the file's separator leaves that open."""
    for name, found in numbers.items():
        doubtful = found.index[found["."].abs() > found[","].abs()]
        if separator == ";":
            doubtful = found.index[(found["."] - found[","]).abs() > 0]
        if len(doubtful) and separator not in (",", ""):
            raise InputError(
                f"{path}, line {doubtful[0]}: in {name}, the mark before the last three digits could separate "
                'thousands or decimals. Set [input] decimal_mark to "." or ",".'
            )
        if len(doubtful):
            notes.append(Note("Read the commas in {} as thousands separators; [input] decimal_mark decides.", name))


def _numbers(found: pd.DataFrame, mark: str, name: str, path: Path) -> pd.Series:
    misfits = found.index[found[mark].isna() & found.notna().any(axis=1)]
    if len(misfits):
        raise InputError(
            f'{path}, line {misfits[0]}: the decimal mark is "{mark}", and this cell of {name} has the other '
            f"({counted(len(misfits), 'cell')} in all). Use one mark throughout, or correct [input] decimal_mark."
        )
    return found[mark]


def _levels(column: pd.Series, notes: list[str]) -> pd.Series:
    """Spellings that differ only in case or spacing become the commonest of them."""
    counts = column.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    usual: dict[str, str] = {}
    spellings = {text: usual.setdefault(" ".join(text.casefold().split()), text) for text in counts.index}
    changed = sum(count for text, count in counts.items() if spellings[text] != text)
    if changed:
        notes.append(
            Note("Gave {} of {} the case and spacing of the others.", Count(changed, "value"), str(column.name))
        )
        column = column.map(spellings).astype("str")
    _note_near_twins(column, notes)
    return column
