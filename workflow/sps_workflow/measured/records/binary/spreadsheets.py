"""The cells of an xls, xlsb or ods workbook."""

import contextlib
import tempfile
from pathlib import Path
from typing import Any

from sps_workflow.errors import InputError
from sps_workflow.measured.records import size_limits

_MOST_MEMORY = 3_000_000_000
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")  # the stream that holds a protected xlsx file


def sheets(raw: bytes, name: str, kind: str) -> dict[str, list[list[object]]]:
    """The rows of each worksheet, from its first. A chart may have a sheet too."""
    import python_calamine

    _limit_memory()
    locked = InputError(f"{name}: is protected by a password; save a copy without one")
    if kind == "xls" and _ENCRYPTED in raw:
        raise locked
    # Without a suffix, the library tries each format in turn and hides why it failed.
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, f"book.{kind}")).write_bytes(raw)
        try:
            with python_calamine.CalamineWorkbook.from_path(path) as book:
                kinds = python_calamine.SheetTypeEnum
                titles = [own.name for own in book.sheets_metadata if own.typ == kinds.WorkSheet]
                return _cells(book, titles, name)
        except python_calamine.PasswordError:
            raise locked from None


def _cells(book: Any, titles: list[str], name: str) -> dict[str, list[list[object]]]:
    found, cells = {}, 0
    for title in titles:
        sheet = book.get_sheet_by_name(title)
        rows, columns = sheet.end or (0, 0)
        size_limits.check_bytes(
            8 * (cells := cells + (rows + 1) * (columns + 1)), name, unpacked=True
        )
        found[title] = [list(map(_as_typed, row)) for row in sheet.to_python(skip_empty_area=False)]
    return found


def _as_typed(value: object) -> object:
    """Whole numbers come as floats, and may be the names of channels."""
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return int(value) if is_whole and isinstance(value, float) else value


def _limit_memory() -> None:
    """An ods file can repeat a cell a billion times in one tag."""
    import psutil

    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system can
        import resource

        most = psutil.Process().memory_info().vms + _MOST_MEMORY
        resource.setrlimit(resource.RLIMIT_AS, (most, resource.getrlimit(resource.RLIMIT_AS)[1]))
