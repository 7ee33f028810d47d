"""Reading our own CSV files back, also after a spreadsheet has saved them."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from star_env.common.reading import read_text


def read_csv(path: Path, needed: Collection[str], numbers: Collection[str]) -> pd.DataFrame:
    """The table under the first line that names the columns `needed`.

    Columns among `numbers` are numbers, with NaN where a cell is empty. The others stay text.
    """
    separator, header, lines = _lines(path, needed)
    table = pd.DataFrame(lines.values(), lines.keys(), header, dtype=object)
    numeric = [name for name in header if name in numbers]
    cells = table[numeric].to_numpy().ravel()
    # With both marks in one file, one of them groups thousands.
    mark = "," if separator != "," and not any("." in cell for cell in cells) else "."
    for name in numeric:
        values = pd.to_numeric(table[name].str.replace(mark, "."), errors="coerce")
        for line in table.index[values.isna() & (table[name] != "")][:1]:
            raise ValueError(
                f"{path}, line {line}: {name} must be a plain number, such as 1234{mark}5; got "
                f"{table[name][line]!r}. Mend it, or use the file as star-env wrote it."
            )
        table[name] = values
    return table.reset_index(drop=True)


def _lines(path: Path, needed: Collection[str]) -> tuple[str, list[str], dict[int, list[str]]]:
    """The separator, the header, and the cells of each further line that has any, by its number."""
    text = read_text(path)
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = dict(enumerate(([*map(_as_typed, row)] for row in reader), 1))
        except csv.Error as error:
            raise ValueError(f"{path} is damaged ({error}). Copy it again.") from error
        first = next((line for line, row in rows.items() if {*needed} <= {*map(str.lower, row)}), None)
        if first is not None:
            break
    else:
        raise ValueError(f"{path} has no line that names the columns {', '.join(needed)}. Copy it again.")
    header = {place: name.lower() for place, name in enumerate(rows[first]) if name}
    if len({*header.values()}) < len(header):
        raise ValueError(f"{path}, line {first}: two columns have one name. Delete one of them.")
    body = {line: row for line, row in rows.items() if line > first and any(row) and row != rows[first]}
    for line, row in body.items():
        if len(row) <= max(header) or any(row[len(rows[first]) :]):
            raise ValueError(
                f"{path}, line {line} has {len(row)} cells, and the header {len(rows[first])}. Mend that "
                "line, or if the file was cut short, copy it again."
            )
    if not body:
        raise ValueError(f"{path} has no rows under its header. Copy it again.")
    return separator, [*header.values()], {line: [row[i] for i in header] for line, row in body.items()}


def _as_typed(cell: str) -> str:
    """Without the apostrophe that `csv_text` puts before a formula."""
    return re.sub(r"^'(?=[=+@-])", "", unicodedata.normalize("NFC", cell).strip())
