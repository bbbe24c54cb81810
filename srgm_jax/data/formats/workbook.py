"""Spreadsheets: a table for each sheet."""

import io
import re
import zipfile
from datetime import date
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from srgm_jax.core.errors import InputError
from srgm_jax.core.wording import listed, quoted
from srgm_jax.data import limits
from srgm_jax.data.formats import grid
from srgm_jax.data.options import ReadOptions
from srgm_jax.data.table import Table, tidy

_UNNAMED = re.compile(r"(?:sheet|tabelle|feuil|hoja|planilha|foglio|blad|лист|シート) ?1?", re.I)
_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')


def read_workbook(data: bytes, label: str, name: str, options: ReadOptions) -> list[Table]:
    """The sheets that hold anything: those asked for, or else the visible ones."""
    try:
        if data.startswith(b"PK"):
            _check_extent(zipfile.ZipFile(io.BytesIO(data)), label)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        shown = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        chosen = [_sheet_named(wanted, book.sheet_names, label) for wanted in options.sheet]
        grids = {
            sheet: book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            for sheet in chosen or shown
        }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{label} is not a workbook that can be read ({error}). Save it again as xlsx or "
            "CSV, without a password."
        ) from None
    texts = {sheet: [list(map(_text, row)) for row in rows] for sheet, rows in grids.items()}
    filled = [sheet for sheet, rows in texts.items() if any(map(any, rows))]
    if not filled:
        raise InputError(f"{label} is empty. Export it again.")
    numeric = [s for s in filled if any(grid.is_value(c) for row in texts[s] for c in row if c)]
    tables = [
        grid.table_of(texts[sheet], f"{label}, sheet {quoted(sheet)}", tidy(sheet), options)
        for sheet in numeric or filled
    ]
    if numeric and (prose := [sheet for sheet in filled if sheet not in numeric]):
        tables[0].remarks.append(f"skipped {listed(prose)}, with neither numbers nor dates.")
    if len(tables) == 1 and _UNNAMED.fullmatch(tables[0].name):
        tables[0].name = name
    if not chosen and (hidden := [sheet.name for sheet in sheets if sheet.name not in shown]):
        tables[0].remarks.append(f"skipped the hidden sheets {listed(hidden)}. See --sheet.")
    return tables


def _sheet_named(wanted: str, names: list[str], label: str) -> str:
    for name in names:
        if tidy(name).casefold() == tidy(wanted).casefold():
            return name
    raise InputError(f"{label} has no sheet {quoted(wanted)}. Choose from {listed(names, 40)}.")


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e18 else repr(cell)
    return cell.isoformat() if isinstance(cell, date) else str(cell)


def _check_extent(archive: zipfile.ZipFile, label: str) -> None:
    """A sheet is loaded as a full rectangle, so one stray far cell could exhaust memory."""
    for member in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
            continue
        width, height = 0, 0
        for cell in _FILLED_CELL.finditer(archive.read(member)):
            column = sum((letter - 64) * 26**i for i, letter in enumerate(cell[1][::-1]))
            width, height = max(width, column), max(height, int(cell[2]))
            if width * height > limits.SHEET_CELLS:
                raise InputError(
                    f"{label} has a sheet that reaches cell {(cell[1] + cell[2]).decode()}, past "
                    f"the limit of {limits.SHEET_CELLS:,} cells. Clear stray cells, or save as CSV."
                )
