"""A warehouse in an S3 bucket. Queries run on local copies, fetched once per version of an object."""

import getpass
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.warehouse.files import atomic, value_hash
from pipeline.warehouse.storage import Storage


@dataclass(frozen=True)
class S3Storage(Storage):
    prefix: str
    """The bucket and the path inside it."""
    endpoint: str

    def location(self, key: str = "") -> str:
        return f"s3://{self.prefix}/{key}"

    def scratch(self) -> Path:
        return self._local("scratch")

    def fetch(self, key: str) -> Path:
        version = value_hash(self._bucket.info(self.location(key))["ETag"])[:16]
        folder = self._local("copies") / key
        copy = folder / f"{version}{Path(key).suffix}"
        if not copy.exists():
            with atomic(copy) as partial:
                self._bucket.get_file(self.location(key), str(partial))
        return copy

    def put(self, file: Path, key: str) -> None:
        self._bucket.put_file(str(file), self.location(key))
        file.unlink()

    def copy_all(self, sources: Mapping[str, str]) -> None:
        for key, source in sources.items():
            self._bucket.cp_file(self.location(source), self.location(key))

    def size(self, key: str) -> int | None:
        try:
            return int(self._bucket.size(self.location(key)))
        except FileNotFoundError:
            return None

    def keys(self, folder: str) -> list[str]:
        found = self._bucket.find(self.location(f"{folder}/"))
        return sorted(name.removeprefix(f"{self.prefix}/") for name in found if not name.endswith("/"))

    def delete(self, key: str) -> None:
        self._bucket.rm_file(self.location(key))

    def check_access(self) -> None:
        """Refuse, in plain words, a bucket that cannot be reached."""
        bucket = self._bucket
        try:
            bucket.ls(self.prefix.split("/")[0])
        except Exception as error:  # botocore's errors share no base with the file system's
            raise InputError(
                f"{self.location()}: cannot open the bucket ({error}). Check [engine] warehouse and "
                "s3_endpoint in rsmr.toml, and the AWS_* credentials."
            ) from None

    @property
    def _bucket(self) -> Any:
        try:
            from s3fs import S3FileSystem
        except ImportError:
            raise InputError('A warehouse on S3 needs the s3 extra: pip install ".[s3]".') from None
        return S3FileSystem(endpoint_url=self.endpoint or None, use_listings_cache=False)

    def _local(self, purpose: str) -> Path:
        private = Path(tempfile.gettempdir()) / f"rsmr-{getpass.getuser()}"
        private.mkdir(mode=0o700, exist_ok=True)
        private.chmod(0o700)  # fails if another user made the folder
        folder = private / value_hash([self.endpoint, self.prefix])[:16] / purpose
        folder.mkdir(parents=True, exist_ok=True)
        return folder
