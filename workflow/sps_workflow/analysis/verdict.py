"""What a cube says about one theorem."""

from dataclasses import dataclass, field
from typing import Any, Literal

Outcome = Literal["supported", "inconclusive", "contradicted", "outside_assumptions"]

THEOREMS = {1: "exact coverage", 2: "strong consistency", 3: "asymptotic shape"}


@dataclass(frozen=True)
class Verdict:
    theorem: int
    noise: str
    n: int | None  #: None where the verdict spans every n
    m: int | None
    verdict: Outcome
    reason: str
    details: dict[str, Any] = field(default_factory=dict, repr=False)  #: the figures behind it


def qualify(
    outcome: Outcome,
    reason: str,
    *,
    broken: list[str],
    doubts: list[str],
    failed: int,
    pending: int,
) -> tuple[Outcome, str]:
    """Let the rest of the cube bear on what a theorem's own figures say.

    `doubts` are findings that those figures do not show, and that rule out support.
    """
    if broken:
        outcome, reason = "outside_assumptions", f"{'; '.join(broken)}. Observed: {reason}"
    if doubts:
        outcome = "inconclusive" if outcome == "supported" else outcome
        reason += "".join(f"; {doubt}" for doubt in doubts)
    if failed:
        outcome = "inconclusive" if outcome == "supported" else outcome
        reason += f"; {failed:,} failed runs rule out support"
    if pending:
        reason += f"; the cube is partial, with {pending:,} of these runs pending"
    return outcome, reason
