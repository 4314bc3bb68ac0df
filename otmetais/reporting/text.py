"""Short reports, as text and as HTML."""

import html
from collections.abc import Sequence

Rows = Sequence[Sequence[str]]


class Reported:
    """A base class that shows the same table in ``print`` and in a notebook."""

    def _report(self) -> tuple[str, Rows]:
        """Return a title, and rows of texts. The rows may differ in length."""
        raise NotImplementedError

    def __str__(self, offset: str = "") -> str:
        title, rows = self._report()
        column_count = max(len(row) for row in rows)
        # The last cell of a row is not padded, so it does not count in the width of its column.
        widths = [max(len(row[i]) for row in rows if i < len(row) - 1) for i in range(column_count - 1)]
        lines = [title]
        for row in rows:
            padded = [cell.ljust(width) for cell, width in zip(row[:-1], widths)]
            lines.append("  " + "  ".join([*padded, row[-1]]))
        return "\n".join(offset + line for line in lines)

    def __repr__(self) -> str:
        return self.__str__()

    def _repr_html_(self) -> str:
        title, rows = self._report()
        body = ""
        for row in rows:
            cells = "".join(f'<td style="text-align:left">{html.escape(text)}</td>' for text in row)
            body += f"<tr>{cells}</tr>"
        return f"<table><caption>{html.escape(title)}</caption>{body}</table>"
