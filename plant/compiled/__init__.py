"""Kernels, rules, records and bundles: how code is compiled. It imports no other folder."""

from plant.compiled.bundles import Bundle, Bundles, call, is_set
from plant.compiled.copying import CopiedWhole
from plant.compiled.forms import Dimensions, Link, Matrix
from plant.compiled.kernels import hot_rule, kernel, rule
from plant.compiled.loading import Stopwatch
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
from plant.compiled.reuse import Snapshot, Spares

__all__ = [
    "Bundle",
    "Bundles",
    "CopiedWhole",
    "Dimensions",
    "Floats",
    "Ints",
    "Link",
    "Matrix",
    "R",
    "Record",
    "Rows",
    "Snapshot",
    "Spares",
    "Stopwatch",
    "Table",
    "TablePool",
    "call",
    "chain",
    "copied",
    "distinct",
    "fill",
    "from_rows",
    "hot_rule",
    "is_set",
    "joined",
    "kernel",
    "rule",
    "spans",
    "table",
    "values",
]
