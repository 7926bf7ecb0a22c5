"""Run a command, and turn its outcome into output and an exit status."""

import json
import os
import sys
import textwrap
import warnings
from argparse import Namespace
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import amle
from amle._cli import inputs
from amle._cli.arguments import UsageError, parse
from amle._modelling.model import ends

RELIABLE, UNRELIABLE, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_DEFAULT_COMPARISON = ["vasicek", "cir", "ckls"]


def main(words: list[str] | None = None) -> int:
    """Run the ``amle`` command, and return its exit status."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a Greek name must not crash an ASCII terminal
    try:
        args = parse(sys.argv[1:] if words is None else words)
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            status = {"fit": _fit, "compare": _compare, "simulate": _simulate, "models": _models}[args.command](args)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return RELIABLE
    except (UsageError, amle.DataError, amle.ModelError, ImportError, OSError, MemoryError) as error:
        print(f"amle: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"amle: warning: {message}", file=sys.stderr)


def _fit(args: Namespace) -> int:
    model, options = inputs.one_model(args), inputs.fit_options(args)
    if (args.pooled and not args.by) or (args.separate and not args.pooled):
        raise UsageError("--pooled goes with --by, and --separate with --pooled.")
    if args.by and not args.pooled:
        if args.plot or args.profile or args.derive or args.reversion_test:
            raise UsageError("--plot, --profile, --derive and --reversion-test are for one fit, and --by gives many.")
        return _print_table(amle.fit_many(model, inputs.series(args), args.dt, **options), args.json, "{:.4g}")
    with warnings.catch_warnings():
        if not args.json and sys.stdout.isatty():  # the summary says the same
            warnings.simplefilter("ignore", amle.ApproximationWarning)
            warnings.simplefilter("ignore", amle.ConvergenceWarning)
        fit: Any = partial(amle.fit_pooled, separate=args.separate) if args.pooled else amle.fit
        result = fit(model, inputs.series(args), args.dt, **options)
    if args.plot is not None:
        figure = result.plot()
        try:
            figure.savefig(args.plot, dpi=120)
        except ValueError as error:
            raise UsageError(f"--plot {args.plot}: {error}") from None
    extras = _extras(result, args)
    if args.json:
        finite = {key: table.astype(object).where(np.isfinite(table), None) for key, table in extras.items()}
        print(json.dumps(result.to_dict() | {key: table.to_dict("index") for key, table in finite.items()}, indent=2))
    else:
        tables = (
            table.rename_axis(columns=key).to_string(float_format="{:.4g}".format) for key, table in extras.items()
        )
        print(result.summary(), *tables, sep="\n\n")
    return RELIABLE if result.reliable else UNRELIABLE


def _extras(result: amle.FitResult, args: Namespace) -> dict[str, pd.DataFrame]:
    tables = {}
    if args.profile:
        tables["profile"] = result.conf_int(method="profile")
    if args.derive:
        tables["derived"] = result.derive(**inputs.formulas(args.derive))
    if args.reversion_test:
        tables["tests"] = pd.DataFrame([result.reversion_test()], ["reversion"])
    return tables


def _compare(args: Namespace) -> int:
    models: list[Any] = [name for names in args.model or _DEFAULT_COMPARISON for name in names.split(",") if name]
    if own := inputs.formula_model(args):
        models.append(own)
    table = amle.compare(models, inputs.series(args), args.dt, **inputs.fit_options(args))
    return _print_table(table, args.json, "{:.2f}")


def _print_table(table: pd.DataFrame, as_json: bool, spelling: str) -> int:
    if as_json:
        rows = table.rename_axis([f"{name}_" if name in table else name for name in table.index.names]).reset_index()
        rows = rows.replace([np.inf, -np.inf], np.nan).astype(object)
        print(json.dumps(rows.where(rows.notna(), None).to_dict("records"), indent=2))
    else:
        print(table.drop(columns="message").to_string(float_format=spelling.format, na_rep=""))
        for name, message in table["message"].items():
            if message:
                print("\n" + textwrap.fill(f"{name}: {message}", 100))
    return RELIABLE if table["reliable"].all() else UNRELIABLE


def _simulate(args: Namespace) -> int:
    params = inputs.by_name(args.params, "--params")
    if bool(args.exog) != (args.exog_file is not None):
        raise UsageError("--exog and --exog-file go together.")
    exog = {name: amle.read_series(args.exog_file, name) for name in args.exog}
    path = amle.simulate(
        inputs.one_model(args),
        params,
        args.n,
        args.dt,
        x0=args.x0,
        seed=args.seed,
        boundary=args.boundary,
        t0=args.t0,
        exog=exog,
    )
    table = pd.DataFrame({"time": args.t0 + np.arange(len(path)) * args.dt, "x": path})
    with nullcontext(sys.stdout) if args.output is None else open(args.output, "w", newline="") as file:
        table.to_csv(file, index=False, lineterminator="\n")
    return RELIABLE


def _models(_: Namespace) -> int:
    rows = [("name", "drift", "diffusion", "domain")]
    for name in amle.models.__all__:
        model = getattr(amle.models, name)
        rows.append((name, model.drift, model.diffusion, "({:g}, {:g})".format(*ends(model.domain))))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    return RELIABLE
