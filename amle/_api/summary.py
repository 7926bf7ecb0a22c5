"""The printed report of a fit."""

import html
import textwrap
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from amle._data.intake import Sample
from amle._data.observations import Observations, label_text
from amle._data.pooled import Pooled
from amle._errors import ModelError
from amle._inference.derived import stable_equilibria
from amle._inference.fitted import Fitted
from amle._inference.hypotheses import residual_tests
from amle._modelling.model import equation_text

WIDTH = 88
# The residual tests have all the power they need by then, and a summary should be instant.
_TESTED_TRANSITIONS = 20_000
_LEAST_TESTED = 8
_MOST_HALF_LIVES, _MOST_PATHS = 3, 15

Table = list[list[str]]


class Summary(str):
    """The text of the report, with an HTML form for notebooks."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def summarise(fit: Any, fitted: Fitted, residuals: Callable[[Observations], pd.Series]) -> Summary:
    """``fit`` is the FitResult."""
    sample = fitted.sample
    title = f"{fit.model.name}: " * bool(fit.model.name) + equation_text(fit.model)
    facts, notes = _facts(fit, sample), [f"Warning: {text}" for text in fit.warnings]
    notes += [f"Note: {text}" for text in fit.notes]
    tables = [_estimates(fit, fitted) + _half_lives(fitted)]
    if fit.converged and sample.nobs >= _LEAST_TESTED:
        try:
            tables.append(_tests(residuals(sample.head(_TESTED_TRANSITIONS)).to_numpy(), sample.nobs))
        except ModelError as error:
            notes.append(f"No residual tests: {error}")

    fact_lines = [textwrap.fill(f"{key:<21}{value}", WIDTH, subsequent_indent=" " * 21) for key, value in facts]
    blocks = [f"{title}\n{'=' * WIDTH}\n" + "\n".join(fact_lines), *map(_aligned, tables)]
    summary = Summary("\n\n".join(blocks + notes))
    summary._html = (
        f"<div class='tex2jax_ignore mathjax_ignore'><p><b>{html.escape(title)}</b></p>{_html_table(facts, False)}"
        + "".join(_html_table(table, True) for table in tables)
        + "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        + "</div>"
    )
    return summary


def _facts(fit: Any, sample: Sample) -> Table:
    first, last = map(label_text, sample.span)
    name = f"{len(sample.paths)} paths, " if isinstance(sample, Pooled) else f"{sample.name}, " if sample.name else ""
    span = f"positions {first} to {last}" if sample.positional else f"{first} to {last}"
    error = f"{fit.approximation_error:.2g} standard errors" if fit.approximation_error < np.inf else "unknown"
    of_a_pool = f" in all paths, and {sample.nobs} in this one" * (fit.nobs != sample.nobs)
    return [
        ["Data", f"{name}{span}"],
        ["Transitions", f"{fit.nobs} ({sample.timing.missing} missing values){of_a_pool}"],
        ["Time step", f"{_step_text(fit.dt)} ({sample.timing.source}); total time {sample.duration:.6g}"],
        ["Method", fit.method + (f", order {fit.order}" if fit.order else "")],
        ["Log-likelihood", f"{fit.llf:.3f} (AIC {fit.aic:.3f}, BIC {fit.bic:.3f})"],
        ["Approximation error", error],
        ["Covariance", fit.cov_type],
        ["Reliable", "yes" if fit.reliable else "NO" if fit.converged else "NO: not converged"],
    ]


def _step_text(dt: Any) -> str:
    if isinstance(dt, np.ndarray):
        return f"{dt.min():.6g} to {dt.max():.6g}"
    per_unit = round(1 / dt, 2)
    return f"1/{per_unit:g} = {dt:.6g}" if 1 < per_unit < 1e5 and abs(per_unit * dt - 1) < 1e-9 else f"{dt:.6g}"


def _estimates(fit: Any, fitted: Fitted) -> Table:
    """A parameter with a value for each path shows only its first few."""
    fixed, shown = set(range(len(fitted.params))) - set(fitted.free.tolist()), Counter[str]()
    rows = [["", "estimate", "std err", "[0.025", "0.975]"]]
    numbers = np.column_stack([fit.params, fit.bse, fit.conf_int()])
    for position, (name, row) in enumerate(zip(fitted.params, numbers, strict=True)):
        shown[plain := name.partition("[")[0]] += 1
        if shown[plain] > _MOST_PATHS:
            rows += [[f"{plain}[...]", "in params", "", "", ""]] * (shown[plain] == _MOST_PATHS + 1)
            continue
        others = ["fixed", "", ""] if position in fixed else [f"{number:.4g}" for number in row[1:]]
        rows.append([name, f"{row[0]:.6g}", *others])
    return rows


def _half_lives(fitted: Fitted) -> Table:
    """Of a small displacement from each stable equilibrium."""
    stable, rows = stable_equilibria(fitted) if fitted.is_a_maximum else [], []
    for each in stable[:_MOST_HALF_LIVES]:
        estimate, lower, upper = each.half_lives(1.959964)
        name = f"half-life at {each.x:.4g}" if len(stable) > 1 else "half-life"
        if np.isfinite(estimate):
            rows.append(
                [name, f"{estimate:.6g}", *(f"{n:.4g}" for n in (estimate * each.rate_se / each.rate, lower, upper))]
            )
    return rows


def _tests(residuals: np.ndarray, nobs: int) -> Table:
    heading = "Residuals" if len(residuals) == nobs else f"Residuals (first {len(residuals)})"
    with np.errstate(all="ignore"):
        tests = residual_tests(residuals)
    rows = [[name, f"{test.statistic:.2f}", str(test.df), f"{test.pvalue:.3g}"] for name, test in tests.items()]
    return [[heading, "statistic", "df", "p-value"], *rows]


def _aligned(table: Table) -> str:
    first = max(len(row[0]) for row in table)
    return "\n".join((row[0].ljust(first) + "".join(f" {cell:>13}" for cell in row[1:])).rstrip() for row in table)


def _html_table(table: Table, has_header: bool) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    rows = (row(cells, "th" if has_header and not number else "td") for number, cells in enumerate(table))
    return f"<table>{''.join(rows)}</table>"
