"""names.txt lists what 5ac80c0 documents. A name leaves it only with an upgrade step in the changelog."""

from pathlib import Path

from tests.released.names import public_names


def test_every_released_name_is_still_there(tmp_path):
    released = set(Path(__file__).with_name("names.txt").read_text().splitlines())
    assert len(released) > 500
    assert sorted(released - public_names(tmp_path)) == []
