"""The bundled real series."""

from pathlib import Path

import pandas as pd


def load_example() -> pd.Series:
    """The US 3-month Treasury bill rate, quarterly from 1959 to 2009, in percent.

    The data are in the public domain. They come from FRED, Federal Reserve Bank of St. Louis, as compiled
    by Skipper Seabold for statsmodels (``tbilrate`` in ``macrodata``).

    Returns
    -------
    Series
        203 values, indexed by the first day of each quarter.
    """
    return pd.read_csv(Path(__file__).with_name("tbill.csv"), index_col="date", parse_dates=True)["tbill"]
