"""The model, the series and the options that the arguments describe."""

import re
from argparse import Namespace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from amle._cli.arguments import UsageError
from amle._data.example import load_example
from amle._data.observations import label_text
from amle._errors import DataError
from amle._files.reader import read_with_gaps, without_gaps
from amle._modelling.model import Model
from amle._tables.options import COLUMN

T = TypeVar("T")

_ISO_DATE = re.compile(r"\d{4}(-?Q[1-4]|-\d\d?(-\d\d?([ T]\d\d:\d\d(:\d\d)?)?)?)?", re.IGNORECASE)


def formula_model(args: Namespace) -> Model | None:
    if args.drift is None and args.diffusion is None:
        if args.domain:
            raise UsageError("--domain goes with --drift and --diffusion. A catalogue model has its own.")
        if args.exog:
            raise UsageError("--exog goes with --drift and --diffusion. No catalogue model has outside series.")
        return None
    if args.drift is None or args.diffusion is None:
        raise UsageError("Give both --drift and --diffusion.")
    return Model(args.drift, args.diffusion, domain=args.domain or (None, None), exog=args.exog)


def one_model(args: Namespace) -> Model | str:
    model = formula_model(args)
    if (model is None) == (args.model is None):
        raise UsageError("Give either --model NAME (see 'amle models'), or --drift and --diffusion.")
    return model or args.model


def by_name(groups: list[list[tuple[str, T]]], option: str) -> dict[str, T]:
    pairs = [pair for group in groups for pair in group]
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise UsageError(f"{option} gives {repeated[0]} more than once.")
    return dict(pairs)


def formulas(texts: list[str]) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts]
    if not all(name.strip() and equals for name, equals, _ in pairs):
        raise UsageError('--derive takes NAME=FORMULA, such as "half_life=log(2)/kappa".')
    return by_name([[(name.strip(), formula) for name, _, formula in pairs]], "--derive")


def fit_options(args: Namespace) -> dict[str, Any]:
    values = {"fixed": by_name(args.fix, "--fix"), "start": by_name(args.start, "--start")}
    return {
        "order": args.order,
        "method": args.method,
        "cov_type": args.cov_type,
        "clock": args.clock,
        "t0": args.t0,
        "exog": outside_series(args),
        **values,
    }


def outside_series(args: Namespace) -> dict[str, pd.Series]:
    if args.exog and args.file is None:
        raise UsageError("--exog names columns of a FILE.")
    try:
        read = {name: series(Namespace(**vars(args) | {"column": name, "scale": 1.0})) for name in args.exog}
    except DataError as error:
        raise DataError(str(error).replace(COLUMN, "--exog")) from None
    return {name: without_gaps(each) for name, each in read.items()}


def series(args: Namespace) -> pd.Series:
    reading = {
        key: getattr(args, key)
        for key in ("column", "date_column", "dayfirst", "decimal", "encoding", "sheet", "backward")
    }
    reading |= {"na_values": args.na, "by": getattr(args, "by", None)}
    if args.example == (args.file is not None):
        raise UsageError("Give either a FILE, or --example for the bundled series.")
    if args.example and any(value is not None for value in reading.values()):
        raise UsageError("--column and the other options for reading go with a FILE, not with --example.")
    if args.scale == 0:
        raise UsageError("--scale must not be zero.")
    data = load_example() if args.example else read_with_gaps(args.file, **reading, outside=args.exog)
    if args.clock == "rows":  # a row without a value is no row, as for read_series
        data = without_gaps(data)
    times = data.index.get_level_values(-1)
    if times.dtype.kind == "i" and times.name is None and args.dt is None:
        raise DataError(f"{args.file} has no dates, so give the time between observations, as in --dt 1/12.")
    return _between(data, args.first, args.last) * args.scale


def _between(data: pd.Series, first: str | None, last: str | None) -> pd.Series:
    if first is None and last is None:
        return data
    if not isinstance(dates := data.index.get_level_values(-1), pd.DatetimeIndex):
        raise UsageError("--from and --to select by date, and the file has no dates.")
    local, kept = dates.tz_localize(None), np.ones(len(data), dtype=bool)
    if first is not None:
        kept &= local >= _period(first, "--from").start_time
    if last is not None:
        kept &= local <= _period(last, "--to").end_time
    if not kept.any():
        span = " to ".join(map(label_text, (dates.min(), dates.max())))
        raise DataError(f"No observations lie between --from and --to. The series runs from {span}.")
    return data[kept]


def _period(text: str, option: str) -> pd.Period:
    try:
        if _ISO_DATE.fullmatch(text) and (period := pd.Period(text)).start_time < period.end_time:
            return period
    except ValueError:
        pass
    raise UsageError(f"{option} {text!r} is not a date. Write the year first, as in 1963, 1963-01 or 1963-01-31.")
