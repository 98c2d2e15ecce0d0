"""All the verdicts of a cube: the answer first, and then what needs attention."""

import textwrap
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from sps_workflow.analysis.verdict import THEOREMS, Verdict

WORDS = {
    "supported": "supported",
    "inconclusive": "inconclusive",
    "contradicted": "contradicted",
    "outside_assumptions": "outside the assumptions",
}
_GRAVITY = "outside_assumptions", "supported", "inconclusive", "contradicted"
_MOST_CONTRADICTED, _MOST_INCONCLUSIVE = 10, 2


class Group(NamedTuple):
    """The verdicts on one claim or theorem, or on the other methods."""

    title: str
    verdicts: list[Verdict]

    @property
    def measured(self) -> bool:
        return any(verdict.measured for verdict in self.verdicts)

    def counts(self) -> dict[str, int]:
        """Of the outcomes that occur."""
        found = Counter[str](verdict.verdict for verdict in self.verdicts)
        return {outcome: found[outcome] for outcome in WORDS if found[outcome]}

    def telling(self) -> Verdict:
        """One with the gravest outcome: of a bound the tightest, and else that of the last n."""
        return max(
            reversed(self.verdicts),
            key=lambda v: (_GRAVITY.index(v.verdict), np.nan_to_num(v.details.get("factor", 0.0))),
        )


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
            the columns `claim` and `method` only if some verdict is about one.
        """
        others, has_claims = any(v.method for v in self), any(v.claim for v in self)
        rows = [
            ({"claim": v.claim} if has_claims else {})
            | {"theorem": v.theorem, **v.point, "noise": v.noise, "n": v.n, "m": v.m}
            | ({"method": v.method} if others else {})
            | {"verdict": v.verdict, "reason": v.reason}
            for v in self
        ]
        gappy = ["n", "m", *["theorem"] * has_claims] if rows else []
        return pd.DataFrame(rows).astype(dict.fromkeys(gappy, "Int64"))

    def groups(self) -> list[Group]:
        """Group the verdicts by claim and by theorem, and those of other methods by their claim.

        Returns
        -------
        list of Group
            Those that are not empty, each a named tuple of a `title` and its `verdicts`. Beside
            claims of your own, a theorem that was not measured is left out.
        """
        claims = [
            Group(f"Claim {label}", [v for v in self if v.claim == label])
            for label in sorted({v.claim for v in self if v.claim})
        ]
        groups = [
            Group(f"Theorem {k}, {title}", [v for v in self if v.theorem == k and not v.method])
            for k, title in THEOREMS.items()
        ]
        for title, is_weaker in (("exactness", False), ("validity", True)):
            own = [v for v in self if v.method and (v.details.get("claim") == "valid") == is_weaker]
            groups.append(Group(f"Other methods' {title}", own))
        return claims + [own for own in groups if (own.measured if claims else own.verdicts)]

    def answer(self) -> str:
        """Say whether the theorems hold.

        Returns
        -------
        str
            One sentence, on what is supported and what is contradicted. It is about the claims of
            your own if there are any, and then a second one may say what else is contradicted.
        """
        if not (claims := [group for group in self.groups() if group.verdicts[0].claim]):
            return self._about_theorems()
        rest = Verdicts(verdict for verdict in self if not verdict.claim)
        is_wrong = any(verdict.verdict == "contradicted" for verdict in rest)
        return _about_claims(claims) + f" {rest._about_theorems()}" * is_wrong

    def _about_theorems(self) -> str:
        own = [verdict for verdict in self if not verdict.method]
        wrong, right = (
            {v.theorem or 0 for v in own if v.verdict == o} for o in ("contradicted", "supported")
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
            lines += _wrap(f"{group.title + ':':30} {tally}", width, "", " " * 31)
        lines += _wrap(self.answer(), width, "", "") if self and self[0].claim else [self.answer()]
        shown, more = self.attention()
        if everything:
            for group in self.groups():
                lines += ["", group.title]
                for verdict in group.verdicts:
                    lines += _entry(verdict, verdict.noise + verdict.scope(), width)
                    lines += _staying(verdict, width)
            return "\n".join(lines)
        for group in (group for group in self.groups() if group.verdicts[0].claim):
            verdict = group.telling()
            lines += ["", *_wrap(f"{group.title}: {verdict.details['statement']}", width, "", "  ")]
            lines += _entry(verdict, verdict.noise + verdict.scope(), width)
            shown, more = (
                [v for v in shown if v is not verdict],
                more - _is_unlisted(verdict, shown),
            )
        if shown:
            lines += ["", "Needs attention"]
            lines += [line for v in shown for line in _entry(v, v.subject(), width)]
            lines += [f"  and {more:,} more"] * bool(more)
        return "\n".join(lines)


def _about_claims(groups: list[Group]) -> str:
    """Each has the gravest outcome of its scenarios."""
    parts = []
    for outcome in reversed(_GRAVITY):
        if labels := [str(g.verdicts[0].claim) for g in groups if g.telling().verdict == outcome]:
            *others, last = labels
            which = f"claims {', '.join(others)} and {last} are" if others else f"claim {last} is"
            parts.append(f"{which} {WORDS[outcome]}")
    return f"The {'; the '.join(parts)}."


def _is_unlisted(verdict: Verdict, shown: list[Verdict]) -> bool:
    """Whether it needs attention, and is only counted."""
    return verdict.verdict in _GRAVITY[2:] and not any(verdict is other for other in shown)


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
