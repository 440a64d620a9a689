"""Tables as plain text for a terminal."""

from collections.abc import Iterable, Mapping

from pypsa_srpm.results.formatting import one_line, shorten

WIDTH = 80
GAP = "  "
# A longer name would need a line to itself in every column, so it is shortened instead.
LONGEST_NAME = 60
_NARROWEST_FIRST_COLUMN = 8
_NARROWEST_COLUMN = 12


def table(names: Mapping[str, Iterable[object]], figures: Mapping[str, list[str]]) -> list[str]:
    """Return lines with `names` flush left and `figures` flush right, each under its heading.

    The columns of names are narrowed to keep within `WIDTH`. A name that then overflows its column
    is written in full, and its row goes on in the next line.
    """
    left = [[heading, *map(one_line, column)] for heading, column in names.items()]
    right = []
    for heading, column in figures.items():
        width = max(map(len, [heading, *column]))
        right.append([cell.rjust(width) for cell in [heading, *column]])
    room = WIDTH - sum(len(column[0]) for column in right) - len(GAP) * (len(left) + len(right))
    widths = _narrowed([max(map(len, column)) for column in left], room)
    widths += [len(column[0]) for column in right]
    return [line for row in zip(*left, *right, strict=True) for line in _row_lines(row, widths)]


def _narrowed(widths: list[int], room: int) -> list[int]:
    """Take from the widest column until all fit into `room`, or none can give any more."""
    widths = list(widths)
    readable = [_NARROWEST_FIRST_COLUMN] + [_NARROWEST_COLUMN] * (len(widths) - 1)
    for narrowest in readable, [1] * len(widths):
        while sum(widths) > room:
            wide = [i for i, width in enumerate(widths) if width > narrowest[i]]
            if not wide:
                break
            widths[max(wide, key=widths.__getitem__)] -= 1
    return widths


def _row_lines(cells: Iterable[str], widths: list[int]) -> list[str]:
    lines = [""]
    end = 0  # of the columns so far
    for cell, width in zip(cells, widths, strict=True):
        start = end + len(GAP)
        text = shorten(cell, width) if len(cell) > LONGEST_NAME else cell
        if len(text) > width:
            start = min(start, WIDTH - len(text))
        if len(lines[-1]) + len(GAP) > start:
            lines.append("")
        lines[-1] = lines[-1].ljust(start) + text
        end += len(GAP) + width
    return [line.rstrip() for line in lines]
