"""One message for the many ways in which a library fails on a damaged file."""

from collections.abc import Iterator
from contextlib import contextmanager

from sps_workflow.errors import InputError


def damaged(name: str, kind: str) -> InputError:
    return InputError(
        f"{name}: is damaged, or is not a real {kind} file; copy or save it again, or export CSV"
    )


@contextmanager
def reporting_damage(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    # The readers document no set of errors, and raise nearly every built-in one.
    except Exception as error:
        raise damaged(name, kind) from error
