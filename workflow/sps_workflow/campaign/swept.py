"""A campaign's sweeps, and its tables in each form that they give them."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pydantic import PrivateAttr

from sps_workflow.campaign.delegates import Delegates
from sps_workflow.campaign.methods import MethodSettings
from sps_workflow.campaign.scenario import Point, Value, describe
from sps_workflow.campaign.signal import Signal
from sps_workflow.campaign.sources import FromFile
from sps_workflow.campaign.sweeps import Key, Sweeps
from sps_workflow.functions import FunctionWithArguments, NamedFunction


class Caller(NamedTuple):
    """A table whose function is called on each record."""

    key: str  #: in messages
    dimension: str  #: "method" or "statistic"
    label: str
    point: Point
    table: FunctionWithArguments


class Swept(Delegates):
    _sweeps: Sweeps = PrivateAttr(Sweeps({}, {}))

    @abstractmethod
    def at(self, point: Point) -> "Swept": ...

    @property
    def sweeps(self) -> dict[str, list[Value]]:
        """The values of each sweep, by its name."""
        return {name: sweep.values for name, sweep in self._sweeps.by_name.items()}

    def twins(self) -> list[tuple[str, Value, Value]]:
        """List each sweep that repeats itself, with two of its values that set the same keys."""
        pairs = ((name, sweep.twins()) for name, sweep in self._sweeps.by_name.items())
        return [(name, *pair) for name, pair in pairs if pair]

    def signals(self) -> dict[str, Signal]:
        """Return the input and the noises, in each form that sweeps give, by `signal_name`."""
        tables = [("input",), *(("noise", label) for label in self.noise)]
        found = {name: self.at(point).signal(table) for name, table, point in self._forms(tables)}
        return {name: signal for name, signal in found.items() if signal}

    def signal(self, table: Key) -> Signal | None:
        """Return the signal of a `table`, which is `("input",)` or `("noise", label)`."""
        return self.noise[table[-1]] if len(table) > 1 else self.input

    def signal_name(self, table: Key, point: Point) -> str:
        """Return the `table`'s key, with the values at `point` of the sweeps that change it."""
        own = [(name, value) for name, value in point if self._sweeps.by_name[name].touches(table)]
        return ".".join(table) + (f"[{describe(own)}]" if own else "")

    def method_tables(self) -> dict[str, MethodSettings]:
        """Return the `[method]` tables, in each form that sweeps give, by `signal_name`."""
        forms = self._forms([("method", label) for label in self.method or {}])
        return {name: self.at(point)._design.methods[label] for name, (_, label), point in forms}

    def callers(self) -> Iterator[Caller]:
        """Yield the methods and statistics that are functions, in each form that sweeps give."""
        kinds = ("method", "statistic")
        tables = [(kind, label) for kind in kinds for label in getattr(self, kind) or {}]
        for name, (kind, label), point in self._forms(tables):
            if isinstance(table := getattr(self.at(point), kind)[label], FunctionWithArguments):
                yield Caller(name, kind, label, point, table)

    def _forms(self, tables: Sequence[Key]) -> Iterator[tuple[str, Key, Point]]:
        """Each table at a point for each form that sweeps give it, with its `signal_name` there."""
        for table in tables:
            for point in self._sweeps.points(table):
                yield self.signal_name(table, point), table, point

    def functions(self) -> dict[str, NamedFunction]:
        """Return the tables that run the user's code, by their keys in the file."""
        tables: dict[str, object] = {
            name: self.at(point).system for name, _, point in self._forms([("system",)])
        }
        tables |= self.signals() | {caller.key: caller.table for caller in self.callers()}
        return {key: table for key, table in tables.items() if isinstance(table, NamedFunction)}

    def records(self) -> dict[str, FromFile]:
        """Return the signals that come from files, by the digest of their values."""
        signals = self.signals().values()
        return {str(signal.sha256): signal for signal in signals if isinstance(signal, FromFile)}
