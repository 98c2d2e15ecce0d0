"""What a worker is asked to do, and what it checks first."""

import functools
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

from sps_core.compiler.threads import one_thread
from sps_workflow.campaign.code import is_from_other_source
from sps_workflow.cube.layout import Block
from sps_workflow.cube.storage import Storage
from sps_workflow.cube.store import Cube
from sps_workflow.errors import ExecutionError, InputError
from sps_workflow.execution.work.block import compute_block
from sps_workflow.functions import packed, unpacked
from sps_workflow.simulation.fingerprint import differing, fingerprint
from sps_workflow.simulation.functions import digests
from sps_workflow.simulation.watching import caught_warnings
from sps_workflow.versions import build


class Ticket(NamedTuple):
    """Names one command's cube. It holds no credentials: workers bring their own."""

    url: str
    revision: str
    marker: str  #: a key that the command has just written, which no copy of the cube has
    build: str | None  #: of the command, if the worker's must be the same
    folder: str | None  #: where the campaign's Python functions are sought
    functions: str = ""  #: those that were given, packed
    absent: str = ""  #: a line for each table whose function the command itself does without

    @classmethod
    def to(cls, cube: Cube, marker: str, build: str | None) -> Self:
        campaign = cube.layout.campaign
        place, given = (
            str(campaign.folder) if campaign.folder else None,
            packed(campaign.given_functions),
        )
        absent = "\n".join(key for key, table in campaign.functions().items() if not table.loads())
        return cls(cube.storage.url, cube.layout.revision, marker, build, place, given, absent)


def run_task(ticket: Ticket, blocks: Sequence[Block]) -> None:
    cube = admit(ticket)
    with one_thread():
        for block in blocks:
            compute_block(cube, block)


@functools.lru_cache(maxsize=4)
def admit(ticket: Ticket) -> Cube:
    """The ticket's cube, once it is sure that this process computes it as the command would."""
    worker = f"a worker on {socket.gethostname()}"
    if ticket.build not in (None, build()):
        raise ExecutionError(
            f"{worker} has sps-workflow {build()}, and this command has {ticket.build}; "
            "install the same everywhere"
        )
    storage = Storage(ticket.url)
    if storage.get(ticket.marker) is None:
        raise ExecutionError(
            f"{worker} does not see the same {ticket.url} as this command; "
            "use a folder that every worker shares, or s3://"
        )
    try:
        given = unpacked(ticket.functions)
    except Exception as error:
        raise ExecutionError(
            f"{worker} cannot load the campaign's functions ({type(error).__name__}: {error}); "
            "give it the same Python, and the modules that they use"
        ) from None
    cube = Cube.open(storage, Path(ticket.folder) if ticket.folder else None, given)
    if cube.layout.revision != ticket.revision:
        raise cube.changed()
    for key, signal in cube.layout.campaign.functions().items():
        try:
            if key not in ticket.absent.split("\n"):
                signal.load()
        except InputError as error:
            raise ExecutionError(f"on {worker}, {key}.{error}") from None
    for name, own in digests(cube.layout.campaign).items():
        if name not in given and is_from_other_source(cube.layout.code.get(name), own):
            raise ExecutionError(
                f"{worker} has other source for {name} than the command had; if it was edited "
                "since either imported it, start both afresh"
            )
    with caught_warnings():
        stream = differing(cube.layout.fingerprint, fingerprint(cube.layout.campaign))
    if stream:
        raise ExecutionError(
            f"{worker} draws another random stream for {stream}; give it the same NumPy and code"
        )
    return cube
