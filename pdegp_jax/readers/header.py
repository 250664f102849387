"""Finding the header and the rows of data among a page's lines."""

import re
from collections import Counter
from collections.abc import Callable, Collection

from pdegp_jax.readers import names, units
from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.cells import MISSING, Line, is_quantity, is_value, split_page
from pdegp_jax.readers.columns import Sheet, build_sheet
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page

# Lines that are searched for the header: room for a long preamble, at a bounded cost.
_DEEPEST_HEADER = 1000
# Lines that are sampled to learn what the rows look like, or searched for a footer.
_HEADER_SAMPLE_LINES = 50
# Up to this many numeric lines above the header pass as settings. More may be data, so skipping
# them brings a warning.
_MOST_NUMERIC_SETTINGS = 2
# Only this many cells of a line are examined, so that very wide tables stay fast.
_CELLS_JUDGED = 200
_SUMS = r"(grand |sub)?totals?|sum|summe|gesamt"
_STATISTICS = r"mean|average|avg|median|min(imum)?|max(imum)?|std|st\.? ?dev|sd|count"
CellTest = Callable[[str], bool]


def find_table(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Return the table below any preamble, with units from its header or the row after it."""
    lines, separator = split_page(page)
    if not lines:
        raise ValueError("The file holds no data.")
    # A cell such as "10 cm" is a column's name, unless most rows have cells with units.
    sample = [line.cells[:_CELLS_JUDGED] for line in _sample(lines)]
    with_units = sum(any(is_quantity(c) and not is_value(c) for c in cells) for cells in sample)
    is_data_cell = is_quantity if with_units > len(sample) / 2 else is_value

    header = _find_header(lines, options, is_data_cell)
    below = [line for line in lines if line.number > (header.number if header else 0)]
    if options.data_row is not None:
        starts = (line.number >= options.data_row for line in below)
    else:
        starts = ((_has_data if header else _is_data)(line, is_data_cell) for line in below)
    first = next((i for i, found in enumerate(starts) if found), len(below))
    between = [line for line in below[:first] if header and not _has_data(line, is_data_cell)]
    # Files that were joined repeat their header.
    headings = [line.cells for line in ([header, *between[:5]] if header else [])]
    body = [line for line in below[first:] if not line.comment and line.cells not in headings]
    body = without_footer(body, separator, account, is_data_cell)
    if not body:
        raise ValueError(
            "Found no rows of data. If there are some, give `data_row` or `separator`."
        )
    if header is None:
        header = Line(0, [""] * max(len(line.cells) for line in body))
    above = [line for line in lines[:_DEEPEST_HEADER] if line.number < header.number]
    numbers = [line.number for line in above if _is_data(line, is_data_cell)]
    if len(numbers) > _MOST_NUMERIC_SETTINGS and options.header_row is None:
        account.skipped(numbers, "numbers above the header")
    if header.comment:
        header = _aligned(header, body)
    unit_row = next((line.cells for line in between if _is_unit_row(line, len(header.cells))), [])
    return build_sheet(header, unit_row, body, separator, account)


def _sample(lines: list[Line]) -> list[Line]:
    """Return evenly spaced lines from the second half of the file, which is below any preamble."""
    rows = [line for line in lines if not line.comment]
    rows = rows[len(rows) // 2 :]
    return rows[:: max(1, len(rows) // _HEADER_SAMPLE_LINES)]


def _find_header(lines: list[Line], options: Options, is_data_cell: CellTest) -> Line | None:
    """Return the line above the data with the most known names, or else one with words."""
    if options.header_row == 0:
        return None
    if options.header_row is not None:
        if not (found := [line for line in lines if line.number == options.header_row]):
            raise ValueError(f"`header_row` is {options.header_row}, but that line is empty.")
        return found[0]
    known = names.KNOWN | {
        names.plain(name) for name in options.all_selectors if isinstance(name, str)
    }
    end = _first_data_row(lines, options, is_data_cell)
    width = sum(bool(c) and not units.is_unit(c) for c in lines[end].cells[:_CELLS_JUDGED])

    def score(index: int) -> tuple[int, int, int]:
        line = lines[index]
        cells = [cell for cell in line.cells[:_CELLS_JUDGED] if cell]
        if len(cells) < width - 1:
            return 0, 0, index
        spellings = ({names.plain(c), names.plain(names.name_and_unit(c)[0])} for c in cells)
        # A column's number is no name, though it may be given as text.
        count = sum(any(s in known and not s.isdecimal() for s in found) for found in spellings)
        is_units = all(units.is_unit(cell.strip("()[]")) for cell in cells)
        words = not (any(map(is_value, cells)) or is_units or _is_horizontal_rule(line))
        words &= not (is_data_cell is is_quantity and all(map(is_data_cell, cells)))
        if line.comment:
            return count, words and index == end - 1 and len(cells) == width > 1, index
        return count, 2 * (words and index < end), index

    last = end if options.data_row is None else end - 1
    best = max(map(score, range(min(last + 1, _DEEPEST_HEADER))), default=(0, 0, 0))
    if not (best[0] or best[1]) and options.data_row is None:  # settings may look just like data
        later = max(map(score, range(min(len(lines) // 2, _DEEPEST_HEADER))), default=best)
        best = later if later[0] > 1 else best
    return lines[best[2]] if best[0] or best[1] else None


def _first_data_row(lines: list[Line], options: Options, is_data_cell: CellTest) -> int:
    """Return the index of the first line that has values in the same cells as most rows.

    Having some values is not enough, since lines of settings may have them too.
    """

    def places(line: Line) -> tuple[int, ...]:
        return tuple(i for i, cell in enumerate(line.cells[:_CELLS_JUDGED]) if is_data_cell(cell))

    def fits(line: Line, gaps: Collection[str]) -> bool:
        if not _is_data(line, is_data_cell) or len(line.cells) <= max(usual, default=0):
            return False
        return all(is_data_cell(line.cells[i]) or line.cells[i].casefold() in gaps for i in usual)

    if (first := options.data_row) is not None:
        return next((i for i, line in enumerate(lines) if line.number >= first), len(lines) - 1)
    patterns = Counter(places(line) for line in _sample(lines) if _is_data(line, is_data_cell))
    usual = max(patterns, key=patterns.__getitem__, default=())
    head = lines[:_DEEPEST_HEADER]
    found = (i for gaps in ((), MISSING) for i, line in enumerate(head) if fits(line, gaps))
    return next(found, len(head) - 1)


def _is_data(line: Line, is_data_cell: CellTest) -> bool:
    """True if most of the line's non-missing cells hold data, or half and at least two."""
    if line.comment:
        return False
    cells = [cell for cell in line.cells[:_CELLS_JUDGED] if cell.casefold() not in MISSING]
    values = sum(map(is_data_cell, cells))
    return values > len(cells) / 2 or (values > 1 and 2 * values == len(cells))


def _has_data(line: Line, is_data_cell: CellTest) -> bool:
    """True if any of the line's cells holds data, unless it is a comment or a row of units."""
    values = [cell for cell in line.cells[:_CELLS_JUDGED] if is_data_cell(cell)]
    # "1" is the unit of a pure number.
    is_units = set(values) == {"1"} and any(map(units.is_unit, line.cells))
    return not line.comment and bool(values) and not is_units


def _is_horizontal_rule(line: Line) -> bool:
    return not any(cell.strip("-=_:+*()[]{} ") for cell in line.cells)


def _is_unit_row(line: Line, width: int) -> bool:
    if line.comment:
        return len(line.cells) == width and any(
            units.is_unit(c.strip("()[]{} ")) for c in line.cells
        )
    return not _is_horizontal_rule(line)


def _aligned(header: Line, body: list[Line]) -> Line:
    """Match a commented header to the rows: its leading # may also be the name of a column."""
    cells, width = header.cells, len(body[0].cells)
    if cells[0] == "#" and len(cells) == width + 1:
        return header._replace(cells=cells[1:])
    firsts = [line.cells[0] for line in body[:_HEADER_SAMPLE_LINES]]
    counts = any(firsts == [str(start + i) for i in range(len(firsts))] for start in (0, 1))
    return header._replace(cells=["#", *cells]) if len(cells) == width - 1 and counts else header


def without_footer(
    body: list[Line], separator: str, account: ReadReport, is_data_cell: CellTest = is_value
) -> list[Line]:
    """Drop the sums, statistics and remarks below the table."""
    end = len(body)
    while end > max(1, len(body) - _HEADER_SAMPLE_LINES):
        cells, top = body[end - 1].cells, body[0].cells
        place, word = next((i, cell) for i, cell in enumerate(cells) if cell)
        # Among labels, Max may be a sensor.
        among_values = place < len(top) and is_data_cell(top[place])
        words = f"{_SUMS}|{_STATISTICS}" if among_values else _SUMS
        if not (
            _is_remark(body[end - 1], body[0], is_data_cell, separator)
            or _is_horizontal_rule(body[end - 1])
            or re.fullmatch(rf"({words})[.:]?", word, re.I)
        ):
            break
        end -= 1
    if closing := body[end:]:
        filled = [cell for cell in closing[0].cells if cell]
        opening = quoted(" ".join(filled) if separator == " " else filled[0])
        account.skipped([line.number for line in closing], f"{opening} below the table")
    return body[:end]


def _is_remark(line: Line, top: Line, is_data_cell: CellTest, separator: str) -> bool:
    """True if a line is a sentence, and not one more row like the table's `top` row."""
    filled = [cell for cell in line.cells if cell]
    if filled[0].casefold() in MISSING or is_data_cell(filled[0]):
        return False
    # Its blanks or commas may split a sentence into any number of cells.
    has_other_width = len(line.cells) != len(top.cells)
    if any(map(is_data_cell, filled)):
        return has_other_width and is_data_cell(top.cells[0]) and not _is_data(line, is_data_cell)
    return has_other_width or (len(top.cells) > 1 and (len(filled) == 1 or separator == " "))
