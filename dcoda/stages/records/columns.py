"""Build a table of many millions of rows a slice at a time, without holding any of it twice."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


class Columns:
    def __init__(self, most_rows: int) -> None:
        """Room that is never filled takes no memory."""
        self._most_rows = most_rows
        self._columns: dict[str, np.ndarray] = {}
        self.row_count = 0

    def add(self, columns: Mapping[str, Any]) -> None:
        """Equally long columns of numbers, with the same names and types each time."""
        first = self.row_count
        for name, column in columns.items():
            values = np.asarray(column)
            if name not in self._columns:
                self._columns[name] = np.empty(self._most_rows, values.dtype)
            self.row_count = first + len(values)
            self._columns[name][first : self.row_count] = values

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: values[: self.row_count] for name, values in self._columns.items()}

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.arrays(), copy=False)
