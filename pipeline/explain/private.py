"""Writing files that hold patients' data: for their owner only, and never where files are shared or read as input."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pipeline.errors import InputError
from pipeline.warehouse.outputs import ignore_in_git, refuse_exposure, refuse_foreign, replacing

_COMMAND = "explain"


def check_destination(root: Path, path: Path) -> None:
    """Refuse a file in reports/ or raw/ of the data folder `root` or of another, and one that is someone else's."""
    target = Path(os.path.realpath(path))
    refuse_exposure(target.parent, [root])
    refuse_foreign(target.parent, [target.name], _COMMAND)


@contextmanager
def private_file(root: Path, path: Path) -> Iterator[Path]:
    """Yield a path in a new folder that only its owner can enter. It replaces `path` once the block has succeeded."""
    check_destination(root, path)
    target = Path(os.path.realpath(path))
    target.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    ignore_in_git(target.parent, [target.name])
    with replacing(target.parent, [target.name], _COMMAND) as folder:
        if os.name == "posix" and folder.stat().st_mode & 0o077:
            raise InputError(
                f"{path}: this disk or share cannot keep a file to its owner, and this one holds patients' data. "
                "Write it to a local disk."
            )
        yield folder / target.name
        (folder / target.name).chmod(0o600)
