"""Decides when what the console holds has been kept long enough. It does no I/O.

Something is deleted only when the console says that it holds it, and said so `days` ago too. So a
console that is gone, or was restored without it, stops the deletion.

Time is counted while the daemon runs, by a clock that never jumps. The wall clock only adds the
time for which the device was off, and only if it is synchronised and agrees with the console's.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

from eegd.daemon.config.schema import RetentionConfig
from eegd.daemon.erasing.deleting import Deletion
from eegd.telemetry.erasing import Held, Retention

DAY_S = 86_400
TRIES_DAYS = 180
"""Tries outlast the age at which a baby can be screened, so a false-pass bound counts them all."""

ASK_EVERY_S = 3600
MOST_OFF_S = 7 * DAY_S
"""The most that one time off counts for, in case both clocks are wrong in the same way."""

_AGREEMENT_S = 300
_SAVED_STEP_S = 600


@dataclass(frozen=True)
class SavedRetention:
    """All times are on the count of seconds that `counted_s` had reached."""

    counted_s: float = 0.0
    dated: tuple[float, float] | None = None
    """The count and the Unix time, when the clocks last agreed."""
    since_s: dict[str, dict[str, float]] = field(default_factory=dict)
    """By kind and name, when each thing began to wait."""


@dataclass(frozen=True)
class Stock:
    """The names of all things of one kind, and of those that may go when they are due."""

    present: Collection[str]
    released: Collection[str]


@dataclass(frozen=True)
class Stocks:
    """Each kind of thing that retention deletes. `tries` has the tests of each file of tries.

    A period is named `ID.REVISION`, so that one which is resumed begins to wait afresh.
    """

    tests: Stock
    periods: Stock
    continuous: Stock
    tries: list[list[str]]


class RetentionClock:
    """Counts how long the console has held each test and period. `host_s` never jumps."""

    def __init__(
        self, config: RetentionConfig, saved: SavedRetention | None, host_s: float
    ) -> None:
        saved = saved or SavedRetention()
        self._config = config
        self._offset_s = saved.counted_s - host_s
        self._dated, self._is_dated_in_this_run = saved.dated, False
        self._since_s = dict(saved.since_s)
        self._told: tuple[str, float] | None = None

    def saved(self, host_s: float, is_last: bool = False) -> SavedRetention:
        """It changes only every ten minutes, to spare the card."""
        counted_s = host_s + self._offset_s
        counted_s -= 0 if is_last else counted_s % _SAVED_STEP_S
        return SavedRetention(counted_s, self._dated, dict(self._since_s))

    def status(self, tests: Collection[str], digest: str, host_s: float) -> Retention:
        """`tests` have results in the data folder, whose digest is `digest`."""
        since_s = self._since_s.get("tests", {})
        waiting = [since_s[test] for test in tests if test in since_s]
        due_s = host_s + self._offset_s - self._config.days * DAY_S
        told = self._told
        return Retention(
            days=self._config.days,
            asks=told is None or told[0] != digest or host_s - told[1] >= ASK_EVERY_S,
            unconfirmed=len(tests) - len(waiting),
            waiting=len(waiting),
            due=sum(each_s <= due_s for each_s in waiting),
        )

    def compare_clocks(self, held: Held, synced_wall_s: float | None, host_s: float) -> None:
        """Count the time for which the device was off, if that can now be told."""
        if synced_wall_s is None or abs(synced_wall_s - held.time) > _AGREEMENT_S:
            return
        if self._dated and not self._is_dated_in_this_run:
            counted_s = host_s + self._offset_s - self._dated[0]
            off_s = min(synced_wall_s, held.time) - self._dated[1] - counted_s
            self._offset_s += min(max(0.0, off_s), MOST_OFF_S)
        self._dated = (host_s + self._offset_s, max(synced_wall_s, held.time))
        self._is_dated_in_this_run = True

    def take(self, held: Held, stocks: Stocks, host_s: float) -> Deletion:
        """Start the wait of whatever is newly released, and return what has waited long enough."""
        self._told, now_s, days = (held.digest, host_s), host_s + self._offset_s, self._config.days
        tests = Stock(set(stocks.tests.present) - set(held.keep), stocks.tests.released)
        counted = {test for tries in stocks.tries for test in tries}
        old = self._due("tries", Stock(counted, counted), now_s, max(days, TRIES_DAYS))
        continuous = stocks.continuous if self._config.continuous else Stock((), ())
        periods = self._due("periods", stocks.periods, now_s, days)
        return Deletion(
            why="expired",
            tests=self._due("tests", tests, now_s, days),
            periods=frozenset(name.rpartition(".")[0] for name in periods),
            continuous=self._due("continuous", continuous, now_s, days),
            tries=frozenset(t for tries in stocks.tries if old.issuperset(tries) for t in tries),
        )

    def _due(self, kind: str, stock: Stock, now_s: float, days: int) -> frozenset[str]:
        present = set(stock.present)
        released = present.intersection(stock.released)
        earlier = {name: s for name, s in self._since_s.get(kind, {}).items() if name in present}
        self._since_s[kind] = since_s = dict.fromkeys(sorted(released), now_s) | earlier
        return frozenset(name for name in released if now_s - since_s[name] >= days * DAY_S)
