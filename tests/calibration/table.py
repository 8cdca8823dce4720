"""A row of the calibration table."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """A measured figure, with the limits that it should lie within. One without limits is there for comparison."""

    case: str
    quantity: str
    value: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def holds(self):
        lowest = -math.inf if self.at_least is None else self.at_least
        highest = math.inf if self.at_most is None else self.at_most
        return lowest <= self.value <= highest
