"""A data frame that prints significant digits, since pandas would show 1.4e-6 as 0.000001."""

from contextlib import AbstractContextManager
from typing import Any

import pandas as pd


class EstimateTable(pd.DataFrame):
    """A `DataFrame` that prints six significant digits, as do tables that are taken from it."""

    @property
    def _constructor(self) -> type["EstimateTable"]:
        return EstimateTable

    def __repr__(self) -> str:
        with _significant_digits():
            return super().__repr__()

    def _repr_html_(self) -> Any:
        with _significant_digits():
            return super()._repr_html_()


def _significant_digits() -> AbstractContextManager[Any]:
    """Set the format of numbers for a while, unless the user has chosen one."""
    name = "display.float_format"
    return pd.option_context(name, pd.get_option(name) or "{:.6g}".format)
