"""A number with its standard error."""

from dataclasses import dataclass
from math import floor, inf, log10

import numpy as np

from qptwin._arrays import Array


@dataclass(frozen=True)
class Quantity:
    """A number with its standard error. Unlike an `Estimate`, it has no bounds."""

    value: float
    """In the unit that its owner names."""
    stderr: float | None
    """In the same unit; None without shot numbers."""

    @staticmethod
    def of(value: float | Array, changes: Array | None) -> "Quantity":
        """A value whose error is the root mean square of what draws of the noise add to it."""
        return Quantity(float(value), None if changes is None else float(np.sqrt(np.mean(changes**2))))

    def text(self, unit: str = "", scale: float = 1.0, *, sign: str = "", plain_digits: int | None = None) -> str:
        """Rounded to the first figure of the error, or the second if the first is 1; without one, to `plain_digits`.

        >>> Quantity(1.812, 0.23).text("°"), Quantity(0.0102, 0.0011).text(" %", 100)
        ('1.8° ± 0.2°', '1.02 % ± 0.11 %')
        """
        error = (self.stderr or 0) * scale
        digits = min(max(-floor(log10(error / 2)), 0), 6) if 0 < error < inf else plain_digits or (2 if unit else 4)
        number = f"{round(self.value * scale, digits) + 0.0:{sign}.{digits}f}{unit}"
        return number if self.stderr is None else f"{number} ± {error:.{digits}f}{unit}"

    def times(self, factor: float) -> "Quantity":
        """Scaled by an exact number."""
        return Quantity(self.value * factor, self.stderr and self.stderr * abs(factor))

    def plus(self, shift: float) -> "Quantity":
        """Shifted by an exact number."""
        return Quantity(self.value + shift, self.stderr)

    def percent(self) -> str:
        """As text, in per cent."""
        return self.text(" %", 100)


def noise_threshold(tests: int, draws: int, false_alarm: float = 0.01) -> float:
    """The standard errors that noise alone exceeds in any of some tests with this chance, by Bonferroni's bound.

    The errors come from a number of draws, so the values follow Student's t.
    """
    from scipy.special import stdtrit

    return float(-stdtrit(max(draws, 1), false_alarm / 2 / max(tests, 1)))
