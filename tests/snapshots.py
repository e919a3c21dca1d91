"""Comparing data folders."""

import pandas as pd


def stamps(root):
    """Each stored file's identity and time of writing. Dagster's run history and the locks are left out."""
    files = (path for folder in ("warehouse", "reports") for path in (root / folder).rglob("*") if path.is_file())
    return {path.relative_to(root).as_posix(): (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}


def tables(warehouse, year="*"):
    """Every published table of a year, read as a user would."""
    files = sorted(warehouse.glob(f"[a-z]*/year={year}/*.parquet"))
    return {file.parent.relative_to(warehouse).as_posix(): pd.read_parquet(file, partitioning=None) for file in files}


def differing(found, expected):
    """The names of the tables that are not exactly equal, or that only one side has."""
    both = found.keys() & expected.keys()
    return sorted(found.keys() ^ expected.keys() | {name for name in both if not found[name].equals(expected[name])})


def contents(folder, pattern="**/*"):
    """Each file's bytes."""
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.glob(pattern) if path.is_file()}
