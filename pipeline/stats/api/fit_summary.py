"""statsmodels' summary tables, which are slow to import and put text into HTML as it is."""

from html import escape

from statsmodels.iolib.summary2 import Summary


class EscapedSummary(Summary):
    def as_html(self) -> str:
        def escaped(cell: object) -> str:
            return escape(str(cell))

        safe = Summary()
        safe.title, safe.settings, safe.extra_txt = self.title, self.settings, [*map(escaped, self.extra_txt)]
        safe.tables = [table.map(escaped).rename(index=escaped, columns=escaped) for table in self.tables]
        return str(safe.as_html())
