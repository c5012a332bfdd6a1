"""Say in which sweeps a column's models are fitted again.

A column's parameters and values are drawn at every sweep. The parameters reach the other columns'
fits only through those values, and come back weakened by about the share that is missing. So where
little is missing, the posterior settles within a few fits, and is held for some sweeps in between.
The last sweep of a block always fits it again. A planned outcome's model keeps its one draw of the
parameters for as long as it is held.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_LEFT_OF_START = 0.005
"""The eight sweeps after the first two must leave at most this share of a parameter's error."""
_LONGEST_HOLD = 4
"""The second half of the shortest chain then has two fits, so its trace can show a drift."""


@dataclass
class Refits:
    """All regressions of one column share this."""

    every: int = 1
    period: int | None = None
    """A fit is held for as long as this stays the same. With None, it is not held."""
    age: int = 0
    """So many sweeps of the period came before this one."""

    @property
    def draws(self) -> int:
        """A fit must make so many draws, one for each sweep that it serves."""
        return 1 if self.period is None else self.every

    @classmethod
    def of(cls, missing_share: float, fits_own_draws: bool) -> "Refits":
        """Choose how long to hold. A fit to the column's own draws passes on more of its error."""
        gain = math.sqrt(missing_share) if fits_own_draws else missing_share
        sweeps = int(8 * math.log(max(gain, 1e-9)) / math.log(_LEFT_OF_START))
        return cls(min(max(1, sweeps), _LONGEST_HOLD))

    @contextmanager
    def holding(self, sweep: int | None) -> Iterator[None]:
        """Hold fits during a visit in this sweep. With None, fit every model again."""
        if sweep and self.every > 1:
            self.period, self.age = divmod(sweep - 1, self.every)
        try:
            yield
        finally:
            self.period, self.age = None, 0
