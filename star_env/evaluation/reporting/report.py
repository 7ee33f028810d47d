"""An evaluation's tables, for the terminal, Markdown and LaTeX, and the files that record it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from star_env.common.atomic import check_folder, write_json, write_text
from star_env.common.versions import software_versions
from star_env.objectives.min_power import MinPower

from ..running.once import warnings_once
from . import plots
from .labels import csv_text, label_text, latex_text, markdown_text
from .summary import RESERVED, captions, is_secrecy, summarise, sweep_keys

FORMAT_VERSION = 1
_BESIDE = {"collision": ("collisions (%)", 100.0, ".1f"), "ended": ("after the end (%)", 100.0, ".1f")}
"""Means that stand beside the reward, as do a wrapper's numbers: the heading, a scale and a format."""
_USES = {
    "worst_it_use": "worst IT use",
    "worst_power_use": "worst power use",
    "worst_surface_power_use": "worst surface power use",
}


def _number(value: float, form: str) -> str:
    return "-" if pd.isna(value) else format(value, form)


def with_interval(line: Any, name: str, scale: float, form: str) -> str:
    """A summary's mean of that name, ± half its interval."""
    mean, reach = scale * line[name], scale * (line[f"{name}_high"] - line[name])
    return _number(mean, form) + ("" if pd.isna(reach) else f" ± {reach:{form}}")


def _unit(quantity: str, unit: str) -> str:
    if quantity.startswith(MinPower.label):
        unit += " saved"
    return f"{unit} (secrecy)" if unit and is_secrecy(quantity) else unit or quantity


def cells(summary: pd.DataFrame) -> list[list[str]]:
    """The table as text, its header first."""
    labels, mean = [*sweep_keys(summary), "method"], "reward" if "reward" in summary else "sum_rate"
    units = [_unit(*caption) for caption in captions(summary)]
    has_power = "outage" in summary
    beside = {name: shown for name, shown in _BESIDE.items() if name in summary}
    beside |= {x: (x, 1.0, ".3f") for x in summary if f"{x}_high" in summary and x not in RESERVED}
    uses = {name: text for name, text in _USES.items() if name in summary}
    header = [
        *(["power (dBm)", "outages (%)"] if has_power else []),
        units[0] if len(set(units)) == 1 else "reward",
        *(shown[0] for shown in beside.values()),
        "% of joint",
        "5th pct",
        *uses.values(),
        "failures",
        "ms/decision",
    ]
    table = [labels + header]
    for line, unit in zip(summary.to_dict("records"), units, strict=True):
        values = [
            with_interval(line, mean, 1.0, ".3f") + (f" {unit}" if len(set(units)) > 1 else ""),
            *(with_interval(line, name, *shown[1:]) for name, shown in beside.items()),
            with_interval(line, "share", 100.0, ".1f"),
            *(_number(line[name], ".3f") for name in ("p5", *uses)),
        ]
        if has_power:
            power = with_interval(line, "used_power_dbm", 1.0, ".2f")
            values = [power, _number(100.0 * line["outage"], ".1f"), *values]
        if line["failures"] == line.get("slots"):  # Nothing was measured.
            values = ["failed", *["-"] * (len(values) - 1)]
        named = (label_text(line[label]) for label in labels)
        table.append([*named, *values, str(line["failures"]), _number(line["ms_per_decision"], ".2f")])
    return table


def _note(summary: pd.DataFrame, form: str) -> str:
    """`random` is easily taken for chance, which is far lower where the agent sets the beamformers too."""
    text = "random is a random surface with optimised beamformers. Where a learner starts is random-action."
    return form.format(text) if (summary["method"] == "random").any() else ""


def terminal_table(summary: pd.DataFrame) -> str:
    """The table, in aligned columns."""
    return as_text(cells(summary), len(sweep_keys(summary)) + 1) + _note(summary, "\n{}")


def markdown_table(summary: pd.DataFrame) -> str:
    """The table, in Markdown."""
    return as_markdown(cells(summary), len(sweep_keys(summary)) + 1) + _note(summary, "\n{}\n")


def latex_table(summary: pd.DataFrame) -> str:
    """The table, as a tabular that needs no package."""
    return as_latex(cells(summary), len(sweep_keys(summary)) + 1) + _note(summary, "% {}\n")


def as_text(table: list[list[str]], n_labels: int) -> str:
    """Cells, the header first, in columns. The first `n_labels` are flush left, here and in the next two."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(widths[i]) if i < n_labels else cell.rjust(widths[i]) for i, cell in enumerate(line)
        )
        for line in (table[0], ["-" * width for width in widths], *table[1:])
    )


def as_markdown(table: list[list[str]], n_labels: int) -> str:
    """Cells in Markdown."""
    escaped = [[markdown_text(cell) for cell in line] for line in table]
    escaped.insert(1, ["---"] * n_labels + ["---:"] * (len(table[0]) - n_labels))
    return "".join(f"| {' | '.join(line)} |\n" for line in escaped)


def as_latex(table: list[list[str]], n_labels: int) -> str:
    """Cells as a tabular."""
    header, *lines = (" & ".join(latex_text(cell) for cell in line) + r" \\" for line in table)
    opening = rf"\begin{{tabular}}{{{'l' * n_labels}{'r' * (len(table[0]) - n_labels)}}}"
    return "\n".join([opening, r"\hline", header, r"\hline", *lines, r"\hline", r"\end{tabular}", ""])


def write_record(path: Path, command: str | None, about: Mapping[Any, Any], summary: pd.DataFrame) -> None:
    """A summary as JSON, with what it was made from."""
    lines = summary.astype(object).where(summary.notna(), None).to_dict("records")
    record = {"format_version": FORMAT_VERSION, "command": command, **about, "versions": software_versions()}
    write_json(path, record | {"summary": lines})


@warnings_once()
def write_report(rows: pd.DataFrame, out: str | os.PathLike[str], command: str | None = None) -> pd.DataFrame:
    """Write the tables, plots and records of star-evaluate, and return the summary.

    Args:
        rows: what `score_slots` returned.
        out: the folder. docs/benchmarking.md lists the files.
        command: the command line to record.
    """
    folder, summary = check_folder("out", out), summarise(rows)
    write_text(
        folder / "slots.csv", csv_text(rows.drop(columns="history", errors="ignore"), sweep_keys(rows))
    )
    write_text(folder / "summary.csv", csv_text(summary, sweep_keys(summary)))
    write_text(folder / "table.md", markdown_table(summary))
    write_text(folder / "table.tex", latex_table(summary))
    write_record(folder / "results.json", command, rows.attrs, summary)
    plots.save(plots.distribution(rows), folder / "distribution.png")
    plots.save(plots.rate_against_time(summary), folder / "rate_against_time.png")
    if sweep_keys(summary):
        plots.save(plots.sweep(summary), folder / "sweep.png")
    else:
        (folder / "sweep.png").unlink(missing_ok=True)  # An earlier report's would pass for this one's.
    return summary
