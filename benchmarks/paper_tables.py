"""Reproduce Tables 1 to 4 of Chang and Chen (2011), and print them beside the paper's as Markdown."""

from pathlib import Path

import numpy as np
import pandas as pd

import amle

REPS, PAPER_REPS = 2000, 1000  # the paper states its count for Table 4 only
TRUTH = {"vasicek": [0.858, 0.0891, 0.0468], "cir": [0.892, 0.09, 0.1817]}
ESTIMATORS = ["exact", "J=1", "J=2"]
LABELS = {"bias": "Bias", "asymptotic_bias": "A.Bias", "sd": "SD", "asymptotic_sd": "A.SD", "rmsd": "RMSD"}
LETTERS = {"kappa": "κ", "alpha": "α", "sigma": "σ"}
BY_CHANCE = 3  # standard errors of the difference

TABLE_1 = {
    "1/252": [1] * 4,
    "1/52": [1] * 4,
    "1/12": [1] * 4,
    "1/4": [2] * 4,
    "1/2": [4, 4, 5, 5],
    "3/4": [10, 12, 13, 14],
}
# (k, n): the p-values of J = 1 and J = 2 for δ = n^(-1/k)
TABLE_4 = {
    (6, 500): (0.3524, 0.0587),
    (6, 1000): (0.4595, 0.5830),
    (6, 2000): (0.1149, 0.2710),
    (6, 4000): (0.0019, 0.8309),
    (6, 8000): (5.74e-8, 0.6002),
    (2, 500): (5.04e-7, 2.45e-8),
    (2, 1000): (0.0003, 9.72e-5),
    (2, 2000): (0.0006, 0.0003),
    (2, 4000): (0.1109, 0.0851),
    (2, 8000): (0.0470, 0.0367),
}


def show(title, header, rows):
    print(f"\n### {title}\n")
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table_one():
    sizes, rows = (500, 1000, 2000, 4000), []
    for step, printed in TABLE_1.items():
        top, bottom = map(int, step.split("/"))
        rows.append(
            [step, *(f"{amle.recommended_order(n, top / bottom)} [{j}]" for n, j in zip(sizes, printed, strict=True))]
        )
    show("Table 1: the least order", ["δ", *(f"n = {n}" for n in sizes)], rows)


def cell(study, estimator, parameter, statistic, printed):
    """Ours ± its standard error [the paper's], in bold if they differ by more than chance and rounding."""
    if pd.isna(printed):
        return ""
    row = study.table.loc[estimator, parameter]
    # An asymptotic figure is a mean or a spread of the same errors, so it has about the same noise.
    ours, error = row[statistic], row[statistic.removeprefix("asymptotic_") + "_se"]
    rounding = 0 if "e" in printed else 5e-5
    if statistic == "rmsd" and float(printed) >= 0.01:  # these are roots of mean squares rounded to four decimals
        rounding = 5e-5 / (2 * float(printed))
    differs = abs(ours - float(printed)) > BY_CHANCE * error * np.sqrt(1 + REPS / PAPER_REPS) + rounding
    text = f"{ours:.3g} ± {error:.1g} [{printed}]"
    return f"**{text}**" if differs else text


def tables_two_and_three():
    paper = pd.read_csv(Path(__file__).with_name("paper_values.csv"), comment="#", dtype=dict.fromkeys(ESTIMATORS, str))
    for seed, ((model, n, per_year), printed) in enumerate(paper.groupby(["model", "n", "steps_per_year"], sort=False)):
        study = amle.monte_carlo(model, TRUTH[model], n, 1 / per_year, reps=REPS, seed=seed)
        rows = [
            [f"{LABELS[row['statistic']]} {LETTERS[row['parameter']]}"]
            + [cell(study, name, row["parameter"], row["statistic"], row[name]) for name in ESTIMATORS]
            for row in printed.to_dict("records")
        ]
        counts = study.estimators[["failed", "unreliable", "undefined"]].astype(str)
        rows.append(["failed, unreliable, undefined", *counts.agg(", ".join, axis=1)])
        show(f"Table {2 + (model == 'cir')}: {model}, n = {n}, δ = 1/{per_year}", ["", *ESTIMATORS], rows)


def table_four():
    rows = []
    for seed, ((root, n), printed) in enumerate(TABLE_4.items(), 100):
        study = amle.monte_carlo("vasicek", TRUTH["cir"], n, n ** (-1 / root), reps=PAPER_REPS, seed=seed)
        exact, *ours = study.estimators["ks_pvalue"]
        both = [f"{own:.2g} [{theirs:g}]" for own, theirs in zip(ours, printed, strict=True)]
        rows.append([f"n^(-1/{root})", n, f"{exact:.2g}", *both, study.estimators["failed"].sum()])
    show("Table 4: p-values of the Kolmogorov–Smirnov test", ["δ", "n", *ESTIMATORS, "failed"], rows)


if __name__ == "__main__":
    table_one()
    tables_two_and_three()
    table_four()
