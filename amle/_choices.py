"""The words that options take, as types. The checks at run time read the same lists."""

from typing import Any, Literal, TypedDict

Method = Literal["expansion", "log_expansion", "exact", "numerical", "composed", "euler", "kessler", "shoji_ozaki"]
InformationMethod = Literal["first_order", "expansion", "exact", "numerical"]
CovType = Literal["sandwich", "hessian", "opg", "hac", "cluster"]
ClockKind = Literal["auto", "calendar", "trading", "rows"]


class FitOptions(TypedDict, total=False):
    """The options of ``fit`` that ``fit_many``, ``fit_pooled``, ``fit_rolling`` and ``compare`` pass on."""

    order: int | Literal["auto"]
    method: Method | Literal["auto"]
    start: Any
    fixed: Any
    cov_type: CovType
    threads: int | None
