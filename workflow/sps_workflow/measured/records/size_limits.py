"""Size limits, so that a wrong file is refused before it fills the memory."""

from sps_workflow.errors import InputError

MAX_BYTES = 500_000_000
MAX_ROWS = 20_000_000
MAX_LINE_LENGTH = 1_000_000


def check_bytes(size: int, name: str, *, unpacked: bool = False) -> None:
    if size > MAX_BYTES:
        verb = "unpacks to" if unpacked else "holds"
        raise InputError(
            f"{name}: {verb} more than the limit of {MAX_BYTES / 1e6:g} MB; "
            "save only the columns and the stretch of time that you need"
        )


def check_rows(count: int, name: str) -> None:
    if count > MAX_ROWS:
        raise InputError(
            f"{name}: has more than the limit of {MAX_ROWS:,} rows; "
            "save only the stretch of time that you need"
        )


def check_line_length(length: int, name: str) -> None:
    if length > MAX_LINE_LENGTH:
        raise InputError(
            f"{name}: a line is longer than the limit of {MAX_LINE_LENGTH:,} characters; "
            "save the record with one sample on each line"
        )
