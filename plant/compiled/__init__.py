"""Kernels, rules and records: all that leans on Numba. It imports no other folder."""

from plant.compiled.bundles import LATER, Bundle, Bundles, Link, Snapshot, call, is_set
from plant.compiled.kernels import Stopwatch, hot_rule, kernel, rule
from plant.compiled.records import (
    Floats,
    Ints,
    R,
    Record,
    Rows,
    Table,
    TablePool,
    chain,
    copied,
    distinct,
    fill,
    from_rows,
    joined,
    spans,
    table,
    values,
)
from plant.compiled.reuse import Spares

__all__ = ["Floats", "Ints", "R", "Record", "Rows", "Stopwatch", "Table", "TablePool"]
__all__ += ["from_rows", "hot_rule", "joined", "kernel", "rule", "spans", "table"]
__all__ += [
    "LATER",
    "Bundle",
    "Bundles",
    "Link",
    "Snapshot",
    "Spares",
    "call",
    "chain",
    "copied",
    "distinct",
    "fill",
    "is_set",
    "values",
]
