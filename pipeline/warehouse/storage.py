"""Where the warehouse's files live: a folder, or an S3 bucket. Keys are paths with `/`."""

import getpass
import json
import os
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import fsspec

from pipeline.errors import InputError
from pipeline.warehouse.files import PARTIAL_SUFFIX, atomic, flush, partial_path, value_hash

_S3 = "s3://"


@dataclass(frozen=True)
class Storage:
    """Every write appears whole or not at all. Queries on a bucket run on local copies of its objects."""

    root: str
    """An absolute path, or s3://bucket/prefix."""
    endpoint: str = ""

    @classmethod
    def open(cls, location: str, base: Path, endpoint: str = "") -> Self:
        """A folder is relative to `base`. Refuses, in plain words, a bucket that cannot be reached."""
        if not location.startswith(_S3):
            return cls((base / Path(location).expanduser()).as_posix())
        prefix = location.removeprefix(_S3).strip("/")
        storage = cls(_S3 + prefix, endpoint)
        try:
            storage._files.ls(prefix.split("/")[0])
        except ImportError:
            raise InputError('A warehouse on S3 needs the s3 extra: pip install ".[s3]".') from None
        except Exception as error:  # botocore's errors share no base with the file system's
            raise InputError(
                f"{storage.location()}: cannot open the bucket ({error}). Check [engine] warehouse and "
                "s3_endpoint in rsmr.toml, and the AWS_* credentials."
            ) from None
        return storage

    @property
    def is_local(self) -> bool:
        return not self.root.startswith(_S3)

    def location(self, key: str = "") -> str:
        """The path or URL."""
        return str(Path(self.root, key)) if self.is_local else f"{self.root}/{key}"

    def scratch(self) -> Path:
        """A local folder for files on their way in."""
        folder = self._local_folder() / "_scratch"
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def fetch(self, key: str) -> Path:
        """A local file with the key's bytes. Do not change it."""
        if self.is_local:
            return Path(self.root, key)
        version = value_hash(self._files.info(self.location(key))["ETag"])[:16]
        copy = self._local_folder() / "copies" / key / f"{version}{Path(key).suffix}"
        if not copy.exists():
            with atomic(copy) as partial:
                self._files.get_file(self.location(key), str(partial))
        return copy

    def put(self, file: Path, key: str) -> None:
        """Move a local file in."""
        if not self.is_local:
            self._files.put_file(str(file), self.location(key))
            file.unlink()
            return
        target = Path(self.root, key)
        target.parent.mkdir(parents=True, exist_ok=True)
        flush(file)
        try:
            file.replace(target)
        except OSError:  # another file system
            with atomic(target) as partial:
                shutil.copyfile(file, partial)

    def copy_all(self, sources: Mapping[str, str]) -> None:
        """Copy to each key from its source key, as nearly at one instant as the storage allows."""
        if not self.is_local:
            for key, source in sources.items():
                self._files.cp_file(self.location(source), self.location(key))
            return
        # Everything that needs disk space comes first; what is left is one rename a file.
        ready: dict[Path, Path] = {}
        try:
            for key, source in sources.items():
                target = Path(self.root, key)
                target.parent.mkdir(parents=True, exist_ok=True)
                for leftover in target.parent.glob(f".*{PARTIAL_SUFFIX}"):
                    leftover.unlink()
                ready[target] = partial_path(target)
                _link_or_copy(Path(self.root, source), ready[target])
            for target, partial in ready.items():
                partial.replace(target)
        finally:
            for partial in ready.values():
                partial.unlink(missing_ok=True)

    def size(self, key: str) -> int | None:
        """Bytes, or None if there is no such key."""
        try:
            found = self._files.info(self.location(key))
        except (FileNotFoundError, NotADirectoryError):
            return None
        return int(found["size"]) if found["type"] == "file" else None

    def keys(self, folder: str) -> list[str]:
        """Every key under a folder, sorted."""
        prefix, found = f"{self.root.removeprefix(_S3)}/", self._files.find(self.location(f"{folder}/"))
        return sorted(name.removeprefix(prefix) for name in found if not name.endswith("/"))

    def delete(self, key: str) -> None:
        """Remove a key if it exists."""
        with suppress(FileNotFoundError):
            self._files.rm_file(self.location(key))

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

    @property
    def _files(self) -> fsspec.AbstractFileSystem:
        url = "file://" if self.is_local else self.root  # fsspec would take :: in a folder's name for a chain of URLs
        return fsspec.url_to_fs(url, endpoint_url=self.endpoint or None, use_listings_cache=False)[0]

    def _local_folder(self) -> Path:
        if self.is_local:
            return Path(self.root)
        private = Path(tempfile.gettempdir()) / f"rsmr-{getpass.getuser()}"
        private.mkdir(mode=0o700, exist_ok=True)
        private.chmod(0o700)  # fails if another user made the folder
        return private / value_hash([self.endpoint, self.root])[:16]


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # a file system without hard links
        shutil.copyfile(source, target)
        flush(target)
