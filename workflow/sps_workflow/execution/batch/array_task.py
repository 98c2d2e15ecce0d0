"""The main program of an array's jobs: `TICKET PART DEADLINE` computes, `TICKET` summarises."""

import json
import sys
import time

from sps_workflow.campaign import Scenario
from sps_workflow.cube.layout import Block
from sps_workflow.cube.store import Cube
from sps_workflow.errors import ExecutionError, IncompleteError, InputError
from sps_workflow.execution.planning.preparation import finish
from sps_workflow.execution.work.task import Ticket, admit, run_task


def compute(ticket: Ticket, part: int, deadline: float) -> None:
    """Compute this part's blocks, leaving out any that might not end before `deadline`."""
    share = json.loads(admit(ticket).storage.get(ticket.marker) or b"")[part]
    axes = admit(ticket).layout.campaign.axes
    expected = spent = 1.0  # their ratio learns how much slower this node is than the login node
    left = 0
    for (measure, scenario, *place), seconds in share:
        began = time.time()
        if began + 1.5 * seconds * max(1.0, spent / expected) > deadline:
            left += 1
            continue
        run_task(
            ticket, [Block(measure, Scenario.of(dict(zip(axes, scenario, strict=True))), *place)]
        )
        expected, spent = expected + seconds, spent + time.time() - began
    print(f"{len(share) - left} of {len(share)} blocks done")
    if left:
        print("stopped before the wall time; submit again for the rest")


def summarise(ticket: Ticket) -> int:
    cube = Cube.open(ticket.url)
    found = finish(cube)
    cube.storage.delete(ticket.marker)
    print("{done} done, {pending} pending, {failed} failed".format_map(found.as_dict()))
    return 1 if found.errors else 0 if found.complete else 3


def main(ticket: str, part: str | None = None, deadline: str = "inf") -> int:
    try:
        if part is None:
            return summarise(Ticket(*json.loads(ticket)))
        compute(Ticket(*json.loads(ticket)), int(part), float(deadline))
    except (ExecutionError, IncompleteError, InputError) as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
