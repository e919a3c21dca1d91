"""The Census folder's pieces, kept in the warehouse so that each file is parsed once."""

import json
import tempfile
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from pipeline import sql
from pipeline.engine.record import code_hash
from pipeline.population.pieces import Kind, Piece, Series
from pipeline.population.reading import read_file
from pipeline.warehouse.files import value_hash
from pipeline.warehouse.simulated import reference_files
from pipeline.warehouse.workspace import Workspace

_FOLDER = "_census"
_ARRAYS = ("areas", "values", "totals")


def census_pieces(workspace: Workspace) -> list[Piece]:
    """Parses only the files that are new or changed."""
    storage, settings = workspace.storage, workspace.settings.input
    keys = {
        name: f"{_FOLDER}/{value_hash([name, sha256, code_hash(), settings.encoding])}.npz"
        for name, sha256 in _hashes(workspace).items()
    }
    if not keys:
        return []
    with workspace.writing("census"):
        stored = set(storage.keys(_FOLDER))
        if new := {name: key for name, key in keys.items() if key not in stored}:
            with sql.ordered_connection() as db, tempfile.TemporaryDirectory(dir=storage.scratch()) as scratch:
                for name, key in new.items():
                    file = Path(scratch) / "pieces.npz"
                    _save(read_file(db, workspace.root / name, name, settings), file)
                    storage.put(file, key)
        for key in stored - set(keys.values()):
            storage.delete(key)
        return [piece for key in keys.values() for piece in _load(storage.fetch(key))]


def hashes_of(workspace: Workspace, pieces: Sequence[Piece]) -> dict[str, str]:
    """The raw files that these pieces come from, as a step's `sources` gives them."""
    labels = {piece.file for piece in pieces}
    return {
        name: sha256
        for name, sha256 in _hashes(workspace).items()
        if any(label == name or label.startswith(f"{name}/") for label in labels)
    }


def _hashes(workspace: Workspace) -> dict[str, str]:
    return workspace.hashes(reference_files(workspace.root, "census"))


def _save(pieces: Sequence[Piece], file: Path) -> None:
    index = [(piece.kind.name, piece.file, astuple(piece.series), piece.year) for piece in pieces]
    arrays: dict[str, Any] = {
        f"{name}{number}": array
        for number, piece in enumerate(pieces)
        for name in _ARRAYS
        if (array := getattr(piece, name)) is not None
    }
    np.savez(file, index=json.dumps(index), **arrays)


def _load(file: Path) -> list[Piece]:
    with np.load(file) as stored:
        return [
            Piece(Kind[kind], name, Series(*series), year, *(stored.get(f"{part}{number}") for part in _ARRAYS))
            for number, (kind, name, series, year) in enumerate(json.loads(stored["index"].item()))
        ]
