"""One HTML page that needs no other file, no network and no script."""

import base64
import io
import json
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from string import Template

import pandas as pd
from matplotlib.figure import Figure

from netsim._display.plots import draw
from netsim._display.text import answer, losses, shown_tables
from netsim._inputs.keys import leaves
from netsim._results.contents import Contents, RunContents

_MAX_ROWS = 2000
_TITLES = {"run": "Simulation", "sweep": "Sweep", "capacity": "Capacity"}
_CAPTIONS = {
    "map": "Delivery by place.",
    "delivery": "Mean delivery ratio over seeds, with 95% intervals.",
    "differences": "Differences between receivers on the same seeds, with 95% intervals.",
    "capacity": "Delivery against devices, with 95% intervals. Diamonds mark the capacities.",
    "gain": "Ratio of capacities, with paired 95% intervals.",
    "losses": "Each lost message has one cause.",
}
_GATEWAY_COLUMNS = [
    "receiver",
    "gateway",
    "name",
    "model",
    "detected",
    "decoded",
    "decoded_only_here",
]


def render(results: Contents) -> str:
    metadata = results.metadata
    figures = {name: _image(figure, _CAPTIONS[name]) for name, figure in draw(results).items()}
    loss_plot = figures.pop("losses", "")
    tables = shown_tables(results)
    tables.pop("Messages lost, by cause", None)
    main = tables.pop(next(iter(tables)))
    if isinstance(results, RunContents):
        tables["By gateway"] = results.gateways[_GATEWAY_COLUMNS]
    origin = {name: metadata[name] for name in ("version", "code", "tables", "seed")}
    origin |= metadata["options"] | {f"SHA-256 of {k}": v for k, v in metadata["files"].items()}
    page = Template(files(__package__).joinpath("report.html").read_text(encoding="utf-8"))
    return page.substitute(
        title=escape(f"{_TITLES[metadata['kind']]}: {metadata['name']}"),
        answer=_paragraphs("answer", answer(results)),
        notes=_paragraphs("note", metadata["notes"]),
        summary=_table(main),
        plots="".join(figures.values()) or "<p>There is nothing to plot.</p>",
        losses=loss_plot + _table(losses(results)),
        details="".join(
            f"<details><summary>{escape(title)}</summary>{_table(table)}</details>"
            for title, table in tables.items()
        ),
        scenario=_pairs(leaves(metadata["scenario"])),
        origin=_pairs(origin.items()),
    )


def _paragraphs(style: str, sentences: list[str]) -> str:
    return "".join(f'<p class="{style}">{escape(sentence)}</p>' for sentence in sentences)


def _pairs(pairs: Iterable[tuple[str, object]]) -> str:
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in pairs)
    return escape("\n".join(lines))


def _table(table: pd.DataFrame) -> str:
    def row(tag: str, cells: Iterable[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>\n"

    body = "".join(row("td", cells) for cells in table.head(_MAX_ROWS).itertuples(index=False))
    cut = (
        f"<p>The first {_MAX_ROWS:,} of {len(table):,} rows.</p>" if len(table) > _MAX_ROWS else ""
    )
    return f'<div class="wide"><table>{row("th", table.columns)}{body}</table></div>{cut}'


def _image(figure: Figure, caption: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )
