"""The report as one HTML file that needs nothing else."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from pipeline.events import DEATH, READMISSION, Event
from pipeline.report.content import CATEGORIES, Content
from pipeline.report.sheets import ratio_name
from pipeline.report.stamp import DRAFT
from pipeline.wording import counted, day_words

_WEB = Path(__file__).parent / "web"
_SCRIPTS = ("elements", "table", "search", "plots", "nation", "hospital", "models", "print", "start")
_EXPORT_ONLY = ["address", "zip_code", "county", "telephone"]


def rendered(template: str, scripts: Sequence[str], event: Event = DEATH, /, **values: Any) -> str:
    """The `values` include the frame's: `title`, and `facts` and `data` for the scripts.

    The `event` rewords the template and the scripts, and never the values.
    """
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: event.worded(str(_verbatim(name)))),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {
        "count": _count,
        "counted": counted,
        "percent": _percent,
        "records": _records,
        "day": day_words,
    }
    environment.globals["edition"] = DRAFT
    script = Markup(event.worded(str(_verbatim(*(f"{name}.js" for name in scripts)))))
    return environment.get_template(template).render(style=_verbatim("style.css"), script=script, **values)


def page_html(content: Content, exports: Sequence[str], overview: str = "") -> str:
    """`overview` is the address of the year's overview, if it has one."""
    nation = {name: None if value != value else value for name, value in content.nation.items()}
    measure = content.measure
    return rendered(
        "page.html",
        _SCRIPTS,
        content.event,
        title=content.title,
        overview=overview,
        content=content,
        frames=content.frames,
        measure=measure,
        nation=nation,
        categories=CATEGORIES,
        bases=content.bases,
        level=f"{100 * content.level:g}%",
        exports=exports,
        facts={
            **nation,
            "categoryNames": CATEGORIES,
            "basisNames": content.bases,
            "ratioName": ratio_name(measure) if measure and content.event is READMISSION else None,
            "isEstimate": bool(measure and measure.is_same_hospital),
            "draw": measure and measure.draw,
            "overlap": measure and measure.overlap,
            "hasDivisions": content.has_divisions,
            "level": f"{100 * content.level:g}%",
            "limit": content.suppress_up_to,
            "outcome": measure and measure.outcome,
            "reference": measure and measure.reference,
        },
        data={
            name: json_columns(frame.drop(columns=_EXPORT_ONLY) if name in ("hospitals", "footnotes") else frame)
            for name, frame in content.frames.items()
            if name != "flow"
        },
        plotly=Markup(get_plotlyjs() if measure else ""),
    )


def _verbatim(*names: str) -> Markup:
    return Markup("\n".join((_WEB / name).read_text(encoding="utf-8") for name in names))


def json_columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    return {name: frame[name].to_numpy(dtype=object, na_value=None).tolist() for name in frame}


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return [dict(zip(frame, row, strict=True)) for row in zip(*json_columns(frame).values(), strict=True)]


def _count(value: float | None) -> str:
    return "withheld" if value is None else f"{value:,.0f}"


def _percent(value: float | None, decimals: int) -> str:
    return "withheld" if value is None else f"{value:.{decimals - 2}%}"
