"""What the command line shows a person: tables, messages and progress."""

import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from time import monotonic
from typing import Any

from mpcrail.text import plain

MOST_ROWS = 30
ESCAPED = "backslashreplace"  # for a letter that the output lacks; a "?" would make names alike


def _as_printed(text: str) -> str:
    """The text with its escapes written out, so that a table can measure it."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, ESCAPED).decode(encoding)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], words: int = 1) -> None:
    """The first `words` columns are text; the rest are numbers, with a dash for None."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    sides: list[Any] = ["left"] * words + ["right"] * (len(header) - words)
    columns = [
        Column(_as_printed(name), justify=side) for name, side in zip(header, sides, strict=True)
    ]
    table = Table(
        *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for row in rows:
        table.add_row(*(Text(_as_printed(_cell(value))) for value in row))
    Console(width=1000).print(table)


def print_rows(rows: list[dict[str, Any]], words: int = 1) -> None:
    if rows:
        print_table(list(rows[0]), [list(row.values()) for row in rows], words)
        print()


def print_headways(summary: dict[str, Any]) -> None:
    """Of `headway` or of `signals`."""
    print_rows(summary["pairs"], words=2)
    print_rows(summary.get("trains", []))
    for key, value in summary.items():
        if key not in ("format", "pairs", "trains", "left_out") and (
            value or not key.endswith("because")
        ):
            print(f"{key}: {f'{value:.2f}' if isinstance(value, float) else _cell(value)}")


def print_import(path: object, summary: dict[str, Any]) -> None:
    print(plain(f"{path}: {summary['trains']} train(s) on {summary['tracks']} track(s)"))
    for heading, key in (("Assumed", "assumed"), ("Left out", "left_out")):
        if summary[key]:
            print(f"\n{heading}:", *(plain(f"- {note}") for note in summary[key]), sep="\n")


def print_curves(summary: dict[str, float]) -> None:
    print_table(("curve", "distance, m"), [(key[:-2], f"{m:.2f}") for key, m in summary.items()])


def print_comparison(cells: list[list[str]], summary: dict[str, Any]) -> None:
    print_table([name.replace(" ", "\n") for name in cells[0]], cells[1:], words=3)
    for row in (row for row in summary["table"] if row["message"]):
        print(plain(f"{row['scenario']}, {row['controller']}: {row['message']}"))


def _cell(value: object) -> str:
    return "-" if value is None else f"{value:.1f}" if isinstance(value, float) else plain(value)


def print_trains(summary: dict[str, Any]) -> None:
    trains = summary["trains"]
    columns = {
        "id": "train",
        "controller": "controller",
        "status": "status",
        "running_time_s": "time\ns",
        "baseline_running_time_s": "baseline\ns",
        "energy_kwh": "energy\nkWh",
        "baseline_energy_kwh": "baseline\nkWh",
        "delay_s": "late\ns",
        "max_speed_kmh": "peak\nkm/h",
        "atp_interventions": "ATP\ntrips",
        "max_tension_kn": "tension\nkN",
        "max_compression_kn": "compression\nkN",
    }
    keys = [
        key
        for key in columns
        if key == "running_time_s" or any(t.get(key) is not None for t in trains)
    ]
    shown = [[train.get(key) for key in keys] for train in trains[:MOST_ROWS]]
    print_table([columns[key] for key in keys], shown, words=3)
    if len(trains) > MOST_ROWS:
        counts = Counter(train["status"] for train in trains)
        print(f"... {len(trains)} trains in all:", ", ".join(f"{n} {s}" for s, n in counts.items()))
    print()
    notes = [f"{t['id']}: {t['message']}" for t in trains if t["message"]]
    notes += [
        f"{t['id']}: {t['solver_failures']} failed solves" for t in trains if t["solver_failures"]
    ]
    for note in notes[:MOST_ROWS]:
        print(plain(note))


def print_summary(summary: dict[str, Any]) -> None:
    print_trains(summary)
    print(", ".join(f"{name.replace('_', ' ')}: {n}" for name, n in summary["safety"].items()))
    if summary["margins"]["least_gap_m"] is not None:
        print(
            ", ".join(f"{key}: {value:.1f}" for key, value in summary["margins"].items() if value)
        )
    print(f"simulated in {summary['timing']['simulate_s']:.3f} s")


def print_study(summary: dict[str, Any]) -> None:
    rates = summary["rates"]
    words = list(rates[0])[: list(rates[0]).index("runs")]
    rows = [
        [
            *(f"{r[key]:g}" if isinstance(r[key], float) else r[key] for key in words),
            f"{r['count']} of {r['runs']}",
            f"{r['low']:.2%} to {r['high']:.2%}",
        ]
        for r in rates
    ]
    heads = [*map(plain, words), "runs", "95 % interval"]
    if "hazards_per_hour" in rates[0]:
        heads.append("hazards an hour")
        for row, r in zip(rows, rates, strict=True):
            row.append(f"{r['hazards_per_hour_low']:.3g} to {r['hazards_per_hour_high']:.3g}")
    print_table(heads, rows[: 4 * MOST_ROWS], len(words))
    print(
        f"\n{summary['runs']} runs:", ", ".join(f"{n} {o}" for o, n in summary["outcomes"].items())
    )
    if rates[0]["punctuality"] is not None:
        print(
            "punctuality:",
            ", ".join(f"{r['punctuality'] or 0:.1%}" for r in rates[: 4 * MOST_ROWS : 4]),
        )
    if search := dict(summary["search"] or {}):
        message, typical, indices = (
            search.pop(key, None) for key in ("message", "typical", "indices")
        )
        search.pop("at_highest", None)  # which the message gives
        search.pop("ways", None)  # the message names those that were hidden
        print(plain(f"found: {_pairs(search)}"))
        if typical:
            print(plain(f"typical: {_pairs(dict(list(typical.items())[:MOST_ROWS]))}"))
        if indices:
            shares = [(r["input"], f"{r['first_order']:.3f}", f"{r['total']:.3f}") for r in indices]
            print_table(("input", "first order", "total"), shares[:MOST_ROWS])
        print(plain(message or ""), end="\n" if message else "")


def _pairs(values: dict[str, Any]) -> str:
    return ", ".join(
        f"{k} = {f'{v:.6g}' if isinstance(v, float) else v}" for k, v in values.items()
    )


def print_demand(summary: dict[str, Any]) -> None:
    rows = [{"name": "total"} | summary, *summary["substations"]]
    shown = [
        (
            r["name"],
            ", ".join(list(r["peak_trains_kw"])[:3]),
            r["total_kwh"],
            r["burnt_kwh"],
            r["peak_kw"],
            r["peak_at_s"],
            r["load_factor"] and f"{r['load_factor']:.3f}",
        )
        for r in rows
    ]
    print_table(
        ("section", "behind the peak", "kWh", "burnt, kWh", "peak, kW", "from, s", "load factor"),
        shown,
        2,
    )
    if "before" in summary:
        print()
        print_rows(summary["changes"])
        print(
            "before: "
            + ", ".join(f"{key} {value:.6g}" for key, value in summary["before"].items() if value)
        )
    for message in summary["messages"][:MOST_ROWS]:
        print(plain(message))


class Progress:
    """Shows the share done on standard error, once the work has taken a while."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._due, self._shown = monotonic() + 2.0, False

    def __call__(self, share: float) -> None:
        if monotonic() >= self._due:
            self._due, self._shown = monotonic() + (0.2 if self._live else 5.0), True
            print(
                f"{share:4.0%} done", end="\r" if self._live else "\n", file=sys.stderr, flush=True
            )

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown and self._live:
            print(" " * 12, end="\r", file=sys.stderr)
