"""The worked analysis in docs/profile.md runs, and gives the values that its comments say."""

import contextlib
import re
from pathlib import Path

PAGE = (Path(__file__).parents[2] / "docs/profile.md").read_text(encoding="utf-8")


def test_the_worked_analysis_gives_what_it_says(shared, tmp_path):
    (tmp_path / "stroke.csv").symlink_to(shared / "data/stroke.csv")
    code = "".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL))
    code, claims = re.subn(r"(?m)^(.+)  # (.+)$", r"found.append(\1); said.append(\2)", code)
    found, said = [], []
    with contextlib.chdir(tmp_path):
        exec(code, {"found": found, "said": said})
    assert claims > 5 and found == said
    assert (tmp_path / "out/report/index.html").is_file()
