"""The cells of an xls, xlsb or ods workbook."""

import contextlib
import io

from sps_workflow.errors import InputError
from sps_workflow.records import size_limits

_MOST_MEMORY = 3_000_000_000


def sheets(raw: bytes, name: str) -> dict[str, list[list[object]]]:
    """The rows of each sheet, from its first."""
    import python_calamine

    _limit_memory()
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
    except python_calamine.PasswordError:
        raise InputError(f"{name}: is protected by a password; save a copy without one") from None
    found, cells = {}, 0
    for title in book.sheet_names:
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
