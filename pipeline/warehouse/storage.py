"""Where the warehouse's files live: a folder, or an S3 bucket. Keys are paths with `/`."""

import json
import os
import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.warehouse.files import PARTIAL_SUFFIX, atomic, flush, partial_path


class Storage(ABC):
    """Every write appears whole or not at all."""

    @abstractmethod
    def location(self, key: str = "") -> str:
        """The path or URL, for people."""

    @abstractmethod
    def scratch(self) -> Path:
        """A local folder for files on their way in."""

    @abstractmethod
    def fetch(self, key: str) -> Path:
        """A local file with the key's bytes. Do not change it."""

    @abstractmethod
    def put(self, file: Path, key: str) -> None:
        """Move a local file in."""

    @abstractmethod
    def copy_all(self, sources: Mapping[str, str]) -> None:
        """Copy to each key from its source key, as nearly at one instant as the storage allows."""

    @abstractmethod
    def size(self, key: str) -> int | None:
        """Bytes, or None if there is no such key."""

    @abstractmethod
    def keys(self, folder: str) -> list[str]:
        """Every key under a folder, sorted."""

    @abstractmethod
    def delete(self, key: str) -> None:
        """Remove a key if it exists."""

    def read_json(self, key: str) -> Any:
        """The key's JSON, or None if there is no such key."""
        try:
            return json.loads(self.fetch(key).read_text(encoding="utf-8"))
        except FileNotFoundError:
            return None

    def write_json(self, key: str, value: object) -> None:
        with tempfile.TemporaryDirectory(dir=self.scratch()) as folder:
            file = Path(folder) / "value"
            file.write_text(json.dumps(value, indent=1, sort_keys=True, default=str) + "\n", encoding="utf-8")
            self.put(file, key)


@dataclass(frozen=True)
class FolderStorage(Storage):
    """A local or shared folder."""

    root: Path

    def location(self, key: str = "") -> str:
        return str(self.root / key)

    def scratch(self) -> Path:
        folder = self.root / "_scratch"
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def fetch(self, key: str) -> Path:
        return self.root / key

    def put(self, file: Path, key: str) -> None:
        target = self.root / key
        target.parent.mkdir(parents=True, exist_ok=True)
        flush(file)
        try:
            file.replace(target)
        except OSError:  # another file system
            with atomic(target) as partial:
                shutil.copyfile(file, partial)

    def copy_all(self, sources: Mapping[str, str]) -> None:
        # Everything that needs disk space comes first; what is left is one rename a file.
        ready: dict[Path, Path] = {}
        try:
            for key, source in sources.items():
                target = self.root / key
                target.parent.mkdir(parents=True, exist_ok=True)
                for leftover in target.parent.glob(f".*{PARTIAL_SUFFIX}"):
                    leftover.unlink()
                ready[target] = partial_path(target)
                _link_or_copy(self.root / source, ready[target])
            for target, partial in ready.items():
                partial.replace(target)
        finally:
            for partial in ready.values():
                partial.unlink(missing_ok=True)

    def size(self, key: str) -> int | None:
        path = self.root / key
        return path.stat().st_size if path.is_file() else None

    def keys(self, folder: str) -> list[str]:
        files = (path for path in (self.root / folder).rglob("*") if path.is_file())
        return sorted(path.relative_to(self.root).as_posix() for path in files)

    def delete(self, key: str) -> None:
        (self.root / key).unlink(missing_ok=True)


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # a file system without hard links
        shutil.copyfile(source, target)
        flush(target)
