"""Short reports, as text and as HTML."""

import html
from collections.abc import Sequence

Rows = Sequence[Sequence[str]]


class Reported:
    """Gives ``print`` and notebooks the same table."""

    def _report(self) -> tuple[str, Rows]:
        raise NotImplementedError

    def __str__(self, offset: str = "") -> str:
        title, rows = self._report()
        widths = [
            max(len(row[i]) for row in rows if i < len(row) - 1) for i in range(max(map(len, rows)) - 1)
        ]
        lines = ["  ".join(["", *map(str.ljust, row[:-1], widths), row[-1]]) for row in rows]
        return "\n".join(offset + line for line in [title, *lines])

    def __repr__(self) -> str:
        return self.__str__()

    def _repr_html_(self) -> str:
        title, rows = self._report()
        cell = '<td style="text-align:left">{}</td>'
        body = "".join(f"<tr>{''.join(cell.format(html.escape(text)) for text in row)}</tr>" for row in rows)
        return f"<table><caption>{html.escape(title)}</caption>{body}</table>"
