"""The comments above a table: which are remarks, and which name its columns."""

import re

# "# COLUMN 3 Observed sea level (m)"
_NUMBERED_COLUMN = re.compile(
    r"\W*(?:col(?:umn)?|field)\.? *(?P<number>\d+)\b[-\s:=.)]*(?P<name>\w.*)", re.I
)
# What follows a name to explain its codes, as in "(1 = use, 0 = do not use)".
_CODES_IN_BRACKETS = re.compile(r"\s*[(\[]\s*-?\d+\s*[=:].*")
_LABEL = re.compile(r"^(columns?|fields?|variables|format) *: *", re.I)
_IN_BRACKETS = re.compile(r"[(\[].*[)\]]")
_NUMBER = re.compile(r"[-+]?[\d.]+")
# "Datum: chart", "source = model" and "5 - missing value".
_STATEMENT = re.compile(r"[^(\[]*?\w(: | = )|\w+ - ")


def numbered_descriptions(lines: list[str]) -> dict[int, str]:
    """What lines such as "# COLUMN 3 Sea level (m)" say of each column, by its number from 1."""
    matches = [_NUMBERED_COLUMN.fullmatch(line.rstrip(" \t,;")) for line in lines]
    descriptions: dict[int, str] = {}
    for match in filter(None, matches):
        descriptions.setdefault(int(match["number"]), match["name"])
    return descriptions


def numbered_names(lines: list[str], width: int) -> list[str]:
    """The names of a table's columns, if the lines describe each by its number; or else none."""
    descriptions = numbered_descriptions(lines)
    if sorted(descriptions) != list(range(1, width + 1)):
        return []
    return [_CODES_IN_BRACKETS.sub("", descriptions[number]) for number in sorted(descriptions)]


def as_names(row: list[str], width: int) -> list[str]:
    """A row's cells; for a comment, without any mark or label that would count as a name."""
    if not row or not row[0].startswith("#"):
        return row
    cells = [row[0].lstrip("# "), *row[1:]]
    for position, cell in enumerate(cells[:2]):
        if _LABEL.match(cell) and not any(cells[:position]):
            cells = [_LABEL.sub("", cell), *cells[position + 1 :]]
            break

    names: list[str] = []
    for cell in cells:
        if len(cells) > width and names and _is_units_of(cell, names[-1]):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    # A mark that stands alone may yet head a column, such as one that counts the rows.
    if len(names) > width and not names[0]:
        return names[1:]
    return names


def _is_units_of(cell: str, name: str) -> bool:
    """Whether a cell is units in brackets, which a space has split from the name before it."""
    return bool(name and _IN_BRACKETS.fullmatch(cell)) and not name.endswith((")", "]"))


def is_prose(row: list[str], width: int) -> bool:
    """Whether a row is a comment that says something, and does not name `width` columns."""
    if not row[0].startswith("#"):
        return False
    names = as_names(row, width)
    words = [name for name in names if name]
    if not words or _NUMBER.fullmatch(words[0]):
        return True
    # Stations may be named by number, but a lone number is part of a statement.
    number_count = sum(bool(_NUMBER.fullmatch(word)) for word in words)
    if row[0] == "#" and number_count == 1:
        return True
    if len(words) == width and words[0] == names[0] and row[0] != "#":
        # The cells fit the columns, so only the first can show that they are a sentence.
        return bool(_STATEMENT.match(f"{words[0]} "))
    if _STATEMENT.match(" ".join(words[:4]) + " "):
        return True
    # A sentence that is split at its spaces seldom has a word for each column.
    return row[0] == "#" and len(names) > width
