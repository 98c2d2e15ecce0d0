"""All the verdicts of a cube: the answer first, and then what needs attention."""

import textwrap
from collections import Counter
from typing import NamedTuple

import pandas as pd

from sps_workflow.analysis.verdict import THEOREMS, Verdict

WORDS = {
    "supported": "supported",
    "inconclusive": "inconclusive",
    "contradicted": "contradicted",
    "outside_assumptions": "outside the assumptions",
}
_MOST_CONTRADICTED, _MOST_INCONCLUSIVE = 10, 2


class Group(NamedTuple):
    """The verdicts on one theorem, or on the other methods."""

    title: str
    verdicts: list[Verdict]

    @property
    def measured(self) -> bool:
        return any(verdict.measured for verdict in self.verdicts)

    def counts(self) -> dict[str, int]:
        """Of the outcomes that occur."""
        found = Counter[str](verdict.verdict for verdict in self.verdicts)
        return {outcome: found[outcome] for outcome in WORDS if found[outcome]}


class Verdicts(list[Verdict]):
    """The list of `Verdict` that `verify` returns. It prints as its tally.

    Examples
    --------
    >>> from sps_workflow import verify
    >>> verdicts = verify("results/proved.zarr.zip", tolerance=0.02)
    >>> verdicts.answer()
    'All three theorems are supported, and nothing is contradicted.'
    >>> verdicts.to_dataframe().drop(columns="reason").head(2)
       theorem    noise   n    m    verdict
    0        1  laplace  40   20  supported
    1        1  laplace  40  100  supported
    """

    def __repr__(self) -> str:
        return self.summary()

    def to_dataframe(self) -> pd.DataFrame:
        """Return the verdicts as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each verdict, with a column for each sweep, and without the `details`. It has
            the column `method` only if a method is on trial.
        """
        others = any(verdict.method for verdict in self)
        rows = [
            {"theorem": v.theorem, **v.point, "noise": v.noise, "n": v.n, "m": v.m}
            | ({"method": v.method} if others else {})
            | {"verdict": v.verdict, "reason": v.reason}
            for v in self
        ]
        return pd.DataFrame(rows).astype({"n": "Int64", "m": "Int64"} if rows else {})

    def groups(self) -> list[Group]:
        """Group the verdicts by theorem, and those of other methods by their claim.

        Returns
        -------
        list of Group
            Those that are not empty, each a named tuple of a `title` and its `verdicts`.
        """
        groups = [
            Group(f"Theorem {k}, {title}", [v for v in self if v.theorem == k and not v.method])
            for k, title in THEOREMS.items()
        ]
        for title, is_weaker in (("exactness", False), ("validity", True)):
            own = [v for v in self if v.method and (v.details.get("claim") == "valid") == is_weaker]
            groups.append(Group(f"Other methods' {title}", own))
        return [group for group in groups if group.verdicts]

    def answer(self) -> str:
        """Say whether the theorems hold.

        Returns
        -------
        str
            One sentence, on what is supported and what is contradicted.
        """
        own = [verdict for verdict in self if not verdict.method]
        wrong, right = (
            {v.theorem for v in own if v.verdict == o} for o in ("contradicted", "supported")
        )
        if wrong:
            return "Theorem 1 is contradicted."
        others = any(verdict.verdict == "contradicted" for verdict in self)
        rest = "another method's claim is contradicted" if others else "nothing is contradicted"
        if not right:
            return f"No theorem is supported, and {rest}."
        names = " and ".join(map(str, sorted(right)))
        which = {1: f"Theorem {names} is", 2: f"Theorems {names} are", 3: "All three theorems are"}
        return f"{which[len(right)]} supported, and {rest}."

    def attention(self) -> tuple[list[Verdict], int]:
        """Pick out the first of the verdicts that are contradicted or inconclusive.

        Returns
        -------
        shown : list of Verdict
            Up to ten contradicted ones, and up to two that were measured but are inconclusive.
        more : int
            How many more there are.
        """
        wrong = [v for v in self if v.verdict == "contradicted"]
        open_ = [v for v in self if v.verdict == "inconclusive" and v.measured]
        shown = wrong[:_MOST_CONTRADICTED] + open_[:_MOST_INCONCLUSIVE]
        return shown, len(wrong) + len(open_) - len(shown)

    def summary(self, width: int = 80, *, everything: bool = False) -> str:
        """Return the tally, the answer, and what needs attention.

        Parameters
        ----------
        width : int, default 80
            The number of characters at which lines are wrapped.
        everything : bool, default False
            Whether to list every verdict, in place of those that need attention.

        Returns
        -------
        str
            The text, which by default is what the list prints as.
        """
        lines = []
        for group in self.groups():
            counts = ", ".join(f"{k:,} {WORDS[outcome]}" for outcome, k in group.counts().items())
            tally = counts if group.measured else "not measured, for lack of a [region] table"
            lines += _wrap(f"{group.title + ':':31}{tally}", width, "", " " * 31)
        lines.append(self.answer())
        shown, more = self.attention()
        if everything:
            for group in self.groups():
                lines += ["", group.title]
                for verdict in group.verdicts:
                    lines += _entry(verdict, verdict.noise + verdict.scope(), width)
                    lines += _staying(verdict, width)
        elif shown:
            lines += ["", "Needs attention"]
            lines += [line for v in shown for line in _entry(v, v.subject(), width)]
            lines += [f"  and {more:,} more"] * bool(more)
        return "\n".join(lines)


def _entry(verdict: Verdict, subject: str, width: int) -> list[str]:
    head = _wrap(f"{verdict.verdict:20}{subject}", width, "  ", " " * 22)
    return head + _wrap(verdict.reason, width, " " * 6, " " * 6)


def _staying(verdict: Verdict, width: int) -> list[str]:
    if not (staying := verdict.details.get("staying")):
        return []
    sizes = ", ".join(map(str, verdict.details["n"]))
    lines = _wrap(f"paths that stay within ε from n = {sizes} on:", width, " " * 6, " " * 6)
    for ball, shares in staying.items():
        percentages = ", ".join(f"{share:.0%}" for share in shares)
        lines += _wrap(f"ε = {ball}: {percentages}", width, " " * 8, " " * 10)
    return lines


def _wrap(text: str, width: int, first: str, later: str) -> list[str]:
    return textwrap.wrap(
        text, width, initial_indent=first, subsequent_indent=later, break_on_hyphens=False
    )
