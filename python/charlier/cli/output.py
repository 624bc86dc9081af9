"""Results to a terminal, a pipe or a file, and messages to standard error."""

import contextlib
import csv
import io
import json
import math
import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from charlier._errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Columns by name. A DataFrame serves as well.
Columns = Mapping[str, Any]

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]+")
# On a terminal a column shows this many digits of its largest number, and no more decimals than this.
_DIGITS = 6
# A column with nothing larger than this is shown with exponents.
_SMALL = 1e-2
_PICTURE_FORMATS = ("png", "svg", "pdf")
_KEYWORDS = (
    "quote_time|spot|rate|dividend|underlying|kind|date_order|decimal|strike_scale|premium_scale|sheet"
    "|exercise|cash_dividends|on_future|expiration|time_zone|vol_type|delta_convention"
)

# Remarks wait until a command has succeeded, so that a failure prints only its one line of error.
remarks: list[str] = []


def tell(message: str) -> None:
    """One line on standard error."""
    print(_CONTROL_CHARACTERS.sub(" ", message), file=sys.stderr)


def as_flags(message: str) -> str:
    """Respell the Python arguments that a message recommends as the command's options."""

    def columns(match: re.Match[str]) -> str:
        pairs = re.findall(r'"(\w+)": "([^"]*)"', match[0])
        words = [f"{ours}={theirs}" for ours, theirs in pairs]
        return (
            " ".join(f"--column {word!r}" if " " in word else f"--column {word}" for word in words)
            or "--column"
        )

    message = re.sub(r"\bcolumns=(\{[^}]*\})?", columns, message)
    return re.sub(
        rf'(?<![\w/=-])({_KEYWORDS})=(?:(")|(?![\w.-]))',
        lambda match: f"--{match[1].replace('_', '-')}" + (' "' if match[2] else ""),
        message,
    )


def check_target(path: Path | None, *sources: str | None) -> None:
    """Refuse, before any work is done, a file that cannot be written or that is also an input."""
    if path is None:
        return
    if os.path.isdir(path):
        raise InputError(f"cannot write {path}: it is a folder")
    if not os.path.isdir(path.parent):
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if os.path.isfile(path) and any(
        each and os.path.isfile(each) and path.samefile(each) for each in sources
    ):
        raise InputError(f"{path} is also the input, and would be overwritten; choose another name")


def write_file(path: Path, data: bytes) -> None:
    """Write all or nothing: the old file stays until the new one is complete."""
    try:
        if path.exists() and not path.is_file():  # a device or a pipe cannot be replaced
            path.write_bytes(data)
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".charlier-{secrets.token_hex(6)}.tmp")
        try:
            with draft.open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def check_picture(path: Path | None, *sources: str | None) -> None:
    """Refuse a `--plot` that cannot be drawn, before any work is done."""
    if path is None:
        return
    if path.suffix[1:].lower() not in _PICTURE_FORMATS:
        raise InputError(f"--plot takes a file that ends in .png, .svg or .pdf, got {str(path)!r}")
    check_target(path, *sources)
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError("--plot needs Matplotlib: pip install 'charlier[plot]'") from None


def write_picture(figure: "Figure", path: Path) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower())
    write_file(path, picture.getvalue())


@contextlib.contextmanager
def _standard_output() -> Iterator[None]:
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        # Python flushes once more as it exits, and must find somewhere to write.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` may stop when it has enough
            raise InputError(f"cannot write to standard output: {error.strerror}") from None


def write_text(text: str, path: Path | None = None) -> None:
    """To the file, or else to standard output."""
    if path is not None:
        write_file(path, text.encode())
        return
    encoding = sys.stdout.encoding or "utf-8"
    with _standard_output():
        sys.stdout.write(text.encode(encoding, errors="replace").decode(encoding))


def _plain(value: Any) -> Any:
    """Python's own types, with None for a missing or infinite number and text for a date."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value


def _cells(table: "Columns | pd.DataFrame") -> dict[str, list[Any]]:
    cells = {}
    for name, column in table.items():
        if hasattr(column, "dt"):
            column = column.dt.strftime("%Y-%m-%d")
        cells[str(name)] = column.tolist() if hasattr(column, "tolist") else list(column)
    return cells


def records(table: "Columns | pd.DataFrame") -> list[dict[str, Any]]:
    cells = _cells(table)
    return [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]


def json_text(document: object) -> str:
    return json.dumps(_plain(document), indent=2, allow_nan=False) + "\n"


def _is_absent(cell: object) -> bool:
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def _csv_cell(cell: object) -> object:
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return "" if _is_absent(cell) else cell


def csv_text(table: "Columns | pd.DataFrame") -> str:
    cells = _cells(table)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_csv_cell, cells))
    writer.writerows(map(_csv_cell, row) for row in zip(*cells.values(), strict=True))
    return text.getvalue()


def _number_format(name: str, numbers: Sequence[float]) -> str:
    if name.endswith("error"):
        return ".1e"
    finite = [number for number in numbers if math.isfinite(number)]
    largest = max(map(abs, finite), default=0.0)
    if name == "value":
        return f".{_DIGITS}g"
    if 0 < largest < _SMALL:
        return ".3e"
    most = 4 if name.endswith("vol") or name == "expiry" else max(_DIGITS - len(f"{largest:.0f}"), 2)
    exact = (
        places for places in range(most) if all(abs(round(x, places) - x) <= 1e-9 * abs(x) for x in finite)
    )
    return f".{next(exact, most)}f"


def terminal_text(table: "Columns | pd.DataFrame") -> list[str]:
    """The lines of an aligned table. Rich's tables take seconds for a full chain, and cut digits to fit."""
    columns = []
    for name, cells in _cells(table).items():
        if all(_is_absent(cell) or cell == "" for cell in cells):
            continue
        is_numeric = any(isinstance(cell, int | float) and not _is_absent(cell) for cell in cells)
        form = _number_format(name, [cell for cell in cells if isinstance(cell, float)])
        texts = [
            "" if _is_absent(cell) else format(cell, form) if isinstance(cell, float) else str(cell)
            for cell in cells
        ]
        texts = [name, *(_CONTROL_CHARACTERS.sub(" ", text) for text in texts)]
        width = max(map(len, texts))
        columns.append([text.rjust(width) if is_numeric else text.ljust(width) for text in texts])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


@dataclass(frozen=True)
class Output:
    """Where a command's result goes."""

    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write to a file: CSV, or JSON if named so."),
    ] = None
    as_json: Annotated[bool, typer.Option("--json", help="Write JSON.")] = False

    def check(self, *sources: str | None) -> None:
        check_target(self.output, *sources)
        if self.output and self.output.suffix.lower() in (".xlsx", ".xls", ".parquet"):
            raise InputError(
                f"--output writes CSV or JSON; name the file .csv or .json, not {self.output.suffix}"
            )

    def show(self, table: "Columns | pd.DataFrame", document: object = None) -> None:
        """An aligned table on a terminal and CSV elsewhere. JSON is `document`, or else the table's rows."""
        if self.as_json or (self.output and self.output.suffix.lower() == ".json"):
            write_text(json_text(records(table) if document is None else document), self.output)
        elif self.output or not sys.stdout.isatty():
            write_text(csv_text(table), self.output)
        elif lines := terminal_text(table):
            heading = lines[0] if os.environ.get("NO_COLOR") else typer.style(lines[0], bold=True)
            write_text("\n".join([heading, *lines[1:], ""]))
