"""Each format gives the rows that were written into it, or a refusal that names the cause."""

import pytest

from pipeline.ingest.scanning import scan
from pipeline.settings import Settings
from pipeline.warehouse.workspace import Workspace

HEADER = "BENE_ID,CLM_ID,PRVDR_NUM,CLM_ADMSN_DT,CLM_THRU_DT,PTNT_DSCHRG_STUS_CD,PRNCPAL_DGNS_CD"
ROWS = [f"p{n},c{n},070001,2019030{n},2019031{n},01,I214" for n in range(1, 5)]
CLAIMS = "\n".join([HEADER, *ROWS]) + "\n"
FIXED = "".join(row.replace(",", "") + "\n" for row in ROWS)
POSITIONS = "name,start,width\n" + "".join(
    f"{name},{start},{width}\n"
    for name, start, width in zip(HEADER.split(","), (1, 3, 5, 11, 19, 27, 29), (2, 2, 6, 8, 8, 2, 4), strict=True)
)


def deliver(root, files, **settings):
    """The tables of a data folder with these files under raw/claims."""
    (root / "raw/claims").mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (root / "raw/claims" / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return [table for file in scan(Workspace.open(root, Settings(input=settings))) for table in file.tables]


@pytest.mark.parametrize(
    ("content", "is_cut", "rejected"),
    [
        (CLAIMS[:-12], True, 1),
        (CLAIMS[:-12] + "\x1a", True, 1),
        (CLAIMS[:-12].encode("utf-16"), True, 1),
        (CLAIMS.replace("I214", '"I214"')[:-3], True, 1),
        (CLAIMS[:-1], False, 0),
        (CLAIMS.replace("I214", '"I214"').replace("\n", "\n\n", 1)[:-1], False, 0),
        (CLAIMS[:-12] + "\n", False, 1),
        (FIXED[:-6], True, 1),
        (FIXED[:-1], False, 0),
        (FIXED.replace("I214", "I10", 1)[:-5] + "I10", False, 0),
    ],
    ids=range(10),
)
def test_a_file_that_ends_within_a_row_is_marked_as_cut(tmp_path, content, is_cut, rejected):
    (table,) = deliver(tmp_path, {"stays.txt": content} | ({"stays.csv": POSITIONS} if content[:2] == "p1" else {}))
    assert (table.is_cut, table.rows, table.rejected) == (is_cut, 4, rejected)
