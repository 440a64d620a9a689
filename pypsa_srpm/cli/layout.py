"""Tables as plain text for a terminal."""

from collections.abc import Iterable, Mapping

from pypsa_srpm.results.formatting import one_line, shorten

WIDTH = 80
GAP = "  "
SHORTEST_NAME = 12


def table(names: Mapping[str, Iterable[object]], figures: Mapping[str, list[str]]) -> list[str]:
    """Lines with `names` flush left and `figures` flush right, each under its heading.

    Names are shortened to keep within `WIDTH`. Figures never are.
    """
    left = [[heading, *(one_line(name) for name in column)] for heading, column in names.items()]
    right = [[heading, *column] for heading, column in figures.items()]
    widths = [max(map(len, column)) for column in left]
    room = WIDTH - sum(len(GAP) + max(map(len, column)) for column in right) - len(GAP) * len(left)
    while sum(widths) > room and max(widths) > SHORTEST_NAME:
        widths[widths.index(max(widths))] -= 1

    columns = [
        [shorten(cell, width).ljust(width) for cell in column]
        for column, width in zip(left, widths, strict=True)
    ]
    for column in right:
        width = max(map(len, column))
        columns.append([cell.rjust(width) for cell in column])
    return [(GAP + GAP.join(row)).rstrip() for row in zip(*columns, strict=True)]
