"""In benchmarks/, `python -m audit [FIRST] STOP` audits the campaigns with those numbers."""

import logging
import sys
from collections import Counter

from audit.campaigns import ORDERS, awkward
from audit.comparison import DIFFERS, audit
from sps_core.compiler.threads import one_thread


def main(numbers: range) -> int:
    logging.disable(logging.WARNING)  # these campaigns are meant to be ill-advised
    tally: Counter[tuple[str, str]] = Counter()
    for number in numbers:
        for check in audit(awkward(number, ORDERS)):
            tally[check.figure, check.outcome] += 1
            if check.outcome == DIFFERS:
                print(f"campaign {number}, {check.figure}, {check.detail}", flush=True)
        print(f"\r{number + 1 - numbers.start} of {len(numbers)}", end="", file=sys.stderr)
    for (figure, outcome), count in sorted(tally.items()):
        print(f"{count:6,}  {figure}: {outcome}")
    return any(outcome == DIFFERS for _, outcome in tally)


if __name__ == "__main__":
    with one_thread():
        sys.exit(main(range(*map(int, sys.argv[1:] or ["500"]))))
