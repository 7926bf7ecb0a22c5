"""The command line's grammar and its help."""

import argparse
import re
from fractions import Fraction
from typing import Any, NoReturn

from amle import __version__
from amle._data.timing import CLOCKS
from amle._densities.request import METHODS
from amle._search.problem import COVARIANCE_TYPES

_EXAMPLES = {
    "fit": """\
  amle fit --example --model cir
  amle fit FEDFUNDS.csv --model cir --scale 0.01 --from 1963-01 --to 1998-12
  amle fit yields.csv --column "3 Mo" --model ckls --fix rho=1.5 --json
  amle fit path.txt --dt 1/12 --drift "k*(a - x)" --diffusion "s*x^r" --domain 0 inf""",
    "compare": """\
  amle compare --example --model vasicek cir ckls""",
    "simulate": """\
  amle simulate --model cir --params kappa=0.9 alpha=0.09 sigma=0.18 -n 500 --dt 1/12 --seed 1 -o path.csv
  amle fit path.csv --model cir""",
    "models": """\
  amle models""",
}
_STATUS = "exit status: 0 for a reliable fit, 1 for an unreliable one (still printed), 2 for bad input"
_FORMULA_OPTIONS = ("--drift", "--diffusion")


class UsageError(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Abbreviated flags would stop working whenever a new flag shares their start.
        super().__init__(**options, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # so that -1e-3, -1/2 and -inf are values

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See '{self.prog} --help'.")


def parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="amle",
        description="Fit diffusions dX = drift dt + diffusion dB to data by approximate maximum likelihood.",
        epilog="examples:\n" + "\n".join(text.split("\n")[0] for text in _EXAMPLES.values()) + f"\n\n{_STATUS}",
    )
    parser.add_argument("--version", action="version", version=f"amle {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{fit,compare,simulate,models}")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        epilog = f"examples:\n{_EXAMPLES[name]}" + f"\n\n{_STATUS}" * (name in ("fit", "compare"))
        return commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.", epilog=epilog)

    fit = command("fit", "fit a model to a series")
    _add_model(fit, several=False)
    _add_data_and_estimator(fit)
    fit.add_argument("--by", action="append", metavar="C", help="a column that tells stacked series apart; repeatable")
    fit.add_argument("--pooled", action="store_true", help="with --by: one fit of all the series, not one of each")
    fit.add_argument(
        "--separate",
        action="append",
        default=[],
        metavar="NAME",
        help="with --pooled: a parameter with a value for each series; repeatable",
    )
    fit.add_argument("--plot", metavar="OUT.png", help="also save the diagnostic figure")
    fit.add_argument("--profile", action="store_true", help="also give 95%% profile-likelihood intervals")
    fit.add_argument("--reversion-test", action="store_true", help="also test against a random walk")
    fit.add_argument(
        "--derive", action="append", default=[], metavar="NAME=FORMULA", help="a function of the parameters; repeatable"
    )

    compare = command("compare", "fit several models to a series and rank them")
    _add_model(compare, several=True)
    _add_data_and_estimator(compare)

    simulate = command("simulate", "write a simulated path as CSV")
    _add_model(simulate, several=False)
    simulate.add_argument(
        "--params", "--param", **_ASSIGNMENTS, action="extend", nargs="+", help="the parameters' values"
    )
    simulate.add_argument("-n", "--n", type=int, required=True, help="the number of transitions")
    simulate.add_argument("--dt", type=_number, required=True, help="the time step, such as 1/12")
    simulate.add_argument("--x0", type=_number, help="the first value (default: from the stationary law)")
    simulate.add_argument(
        "--boundary", default="raise", metavar="KIND", help="absorb keeps an absorbed path there (default: raise)"
    )
    simulate.add_argument("--t0", type=_number, default=0.0, help="the time of the first value (default: 0)")
    simulate.add_argument(
        "--exog", action="extend", nargs="+", default=[], metavar="C", help="outside series in the formulas"
    )
    simulate.add_argument("--exog-file", metavar="FILE", help="has a column for each, with a row for each step")
    simulate.add_argument("--seed", type=int, help="for the same path every time")
    simulate.add_argument("-o", "--output", metavar="FILE", help="(default: standard output)")

    command("models", "list the catalogue of models")
    return parser.parse_args(_with_formulas_attached(words))


def _add_model(parser: argparse.ArgumentParser, several: bool) -> None:
    group = parser.add_argument_group("model")
    if several:
        group.add_argument(
            "--model", "--models", nargs="+", action="extend", metavar="NAME", help="(default: vasicek cir ckls)"
        )
    else:
        group.add_argument("--model", metavar="NAME", help="a name from 'amle models'")
    group.add_argument("--drift", metavar="F", help="a formula in x and t; other names are parameters")
    group.add_argument("--diffusion", metavar="G", help="likewise")
    group.add_argument(
        "--domain", nargs=2, type=_end, metavar=("LO", "HI"), help="of x for formulas; inf or none is open"
    )


def _add_data_and_estimator(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    data.add_argument("file", nargs="?", metavar="FILE", help="CSV, TSV, plain numbers, xlsx or Parquet")
    data.add_argument("--example", action="store_true", help="use the bundled T-bill rate, 1959 to 2009")
    data.add_argument("--column", metavar="C", help="the column of values, by name or number")
    data.add_argument(
        "--dt", type=_number, help="the length of a period, such as 1/12 (default: years, from the dates)"
    )
    data.add_argument("--clock", default="auto", metavar="KIND", help=f"what a step lasts: {', '.join(CLOCKS)}")
    data.add_argument("--t0", type=_number, help="with --dt, the time t of the first row (default: 0)")
    data.add_argument(
        "--exog",
        action="extend",
        nargs="+",
        default=[],
        metavar="C",
        help="columns of FILE that the formulas use as outside series",
    )
    data.add_argument("--scale", type=_number, default=1.0, help="multiply the values, as by 0.01 for percent")
    data.add_argument("--from", dest="first", metavar="DATE", help="such as 1963, 1963-01 or 1963-01-31")
    data.add_argument("--to", dest="last", metavar="DATE", help="included to its end")

    reading = parser.add_argument_group("for ambiguous files")
    time_column = reading.add_mutually_exclusive_group()
    time_column.add_argument("--date-column", metavar="C")
    time_column.add_argument(
        "--undated", action="store_const", const=False, dest="date_column", help="no column is time"
    )
    direction = reading.add_mutually_exclusive_group()
    direction.add_argument("--backward", action="store_const", const=True, help="the times are ages before the present")
    direction.add_argument("--forward", action="store_const", const=False, dest="backward", help="they are not")
    day_order = reading.add_mutually_exclusive_group()
    day_order.add_argument("--dayfirst", action="store_const", const=True, help="01/02/2024 is 1 February")
    day_order.add_argument("--monthfirst", action="store_const", const=False, dest="dayfirst", help="it is January 2")
    reading.add_argument("--decimal", metavar="MARK", help="'.' or ','")
    reading.add_argument("--na", action="append", metavar="TEXT", help="another mark of a missing value; repeatable")
    reading.add_argument("--encoding", metavar="NAME")
    reading.add_argument("--sheet", metavar="NAME")

    estimator = parser.add_argument_group("estimator")
    estimator.add_argument("--order", type=_order, default="auto", metavar="J", help="(default: auto)")
    estimator.add_argument("--method", default="auto", metavar="M", help=", ".join(("auto", *METHODS)))
    estimator.add_argument("--fix", **_ASSIGNMENTS, action="append", help="hold a parameter; repeatable")
    estimator.add_argument("--start", **_ASSIGNMENTS, action="append", help="a start value; repeatable")
    estimator.add_argument("--cov-type", default="sandwich", metavar="KIND", help=", ".join(COVARIANCE_TYPES))
    parser.add_argument("--json", action="store_true", help="print JSON, and nothing else, on standard output")


def _with_formulas_attached(words: list[str]) -> list[str]:
    """argparse would take the formula in ``--drift -k*x`` for an option."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in _FORMULA_OPTIONS and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _number(text: str) -> float:
    top, slash, bottom = text.partition("/")
    try:
        return float(Fraction(float(top)) / Fraction(float(bottom) if slash else 1))
    except (ValueError, OverflowError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number such as 0.25 or 1/12") from None


def _end(text: str) -> float | None:
    return None if text.lower().lstrip("+-") in ("none", "inf", "infinity") else _number(text)


def _order(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _assignments(text: str) -> list[tuple[str, float]]:
    pairs = [part.partition("=") for part in text.split(",") if part.strip()]
    if not all(name.strip() and equals for name, equals, _ in pairs):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE, such as rho=1.5")
    return [(name.strip(), _number(value)) for name, _, value in pairs]


_ASSIGNMENTS: dict[str, Any] = {"type": _assignments, "default": [], "metavar": "NAME=VALUE"}
