"""The line by which every page, print and workbook says whether it is a draft or of a release.

Everything is written as a draft. A release puts its own line in the draft's place, so a new kind of report needs
nothing but the shared page frame or workbook writer.
"""

import zipfile
from datetime import date
from importlib.metadata import version
from io import BytesIO
from pathlib import Path

PROGRAM = "rsmr-pipeline"
DRAFT = f"Draft, not for publication. {PROGRAM} {version(PROGRAM)}."
STAMPED_SUFFIXES = (".html", ".xlsx")


def release_stamp(name: str, day: date, program_version: str) -> str:
    """A release's name holds nothing that HTML, CSS or Excel would take for markup."""
    return f"Release {name}, {day.day} {day:%B %Y}. {PROGRAM} {program_version}."


def restamp(file: Path, stamp: str) -> bool:
    """Put `stamp` in a draft's page or workbook. False if the file is no draft of this version."""
    old, new, content = DRAFT.encode(), stamp.encode(), file.read_bytes()
    if file.suffix == ".html":
        file.write_bytes(content.replace(old, new))
        return old in content
    is_draft = False
    with zipfile.ZipFile(BytesIO(content)) as draft, zipfile.ZipFile(file, "w") as released:
        for member in draft.infolist():
            part = draft.read(member)
            is_draft |= old in part
            released.writestr(member, part.replace(old, new))
    return is_draft
