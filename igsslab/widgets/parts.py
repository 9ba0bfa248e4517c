"""The controls and displays that panels are made of. Users' text is always escaped in HTML."""

from __future__ import annotations

import base64
import html
import math
from typing import Any

import ipywidgets as ipw
import pandas as pd

# The CSS of all panels. A control's label gets a line of its own, so that it is never cut off.
STYLE = """<style>
.igss .widget-inline-hbox {width: auto; margin: 1px 8px 1px 0}
.igss .igss-control {flex-wrap: wrap; height: auto; align-items: center}
.igss .igss-control > .widget-label {flex: 0 0 100%; width: 100%; height: auto; margin: 2px 0 0;
  line-height: 1.25; text-align: left; white-space: normal; overflow: visible}
.igss .igss-control > select, .igss .igss-control > input {flex: 1 1 0; width: 0; min-width: 0}
.igss .igss-control .slider-container {flex: 1 1 0; margin: 10px 0 10px 10px}
.igss .igss-control .widget-readout {height: 22px; line-height: 22px}
.igss .widget-html-content {line-height: 1.35; min-width: 0; overflow-wrap: anywhere}
.igss .widget-checkbox label {white-space: normal; line-height: 1.25}
.igss .widget-checkbox {height: auto; min-height: 24px}
.igss .widget-image {max-width: 100%; height: auto; margin: 0; align-self: flex-start}
.igss .widget-button, .igss .widget-upload {width: auto; flex: 0 0 auto}
.igss .widget-box, .igss .widget-vbox, .igss .widget-hbox {overflow: visible}
.igss p {margin: 3px 0}
.igss pre {margin: 4px 0; padding: 6px; white-space: pre-wrap; background: var(--jp-layout-color2);
  font-size: 12px; line-height: 1.35; word-break: normal}
.igss table {border-collapse: collapse; border: none; font-size: 12px; margin: 3px 0}
.igss td, .igss th {padding: 1px 10px 1px 0; text-align: left; border: none; overflow-wrap: normal}
.igss a {color: var(--jp-content-link-color); text-decoration: underline}
.igss-error p {padding: 6px; border-left: 4px solid #D55E00; background: #D55E0022}
</style>"""


def control(widget: Any) -> Any:
    """Style a widget so that its label stands above it, and return it."""
    return widget.add_class("igss-control")


def slider(label: str, value: float, low: float, high: float, step: float = 1) -> Any:
    """A slider, of integers if `step` is an `int`."""
    kind = ipw.IntSlider if isinstance(step, int) else ipw.FloatSlider
    return control(kind(value=value, min=low, max=high, step=step, description=label))


def log_slider(label: str, value: float, low: int, high: int) -> Any:
    """A logarithmic slider from 10**low to 10**high."""
    widget = ipw.FloatLogSlider(
        value=value, min=low, max=high, step=0.02, description=label, readout_format=".2g"
    )
    return control(widget)


def is_at(widget: Any, value: Any) -> bool:
    """Whether a control is at this value or, if it is a slider, at the step nearest to it."""
    if not hasattr(widget, "step"):
        return bool(widget.value == value)
    scale = math.log10 if isinstance(widget, ipw.FloatLogSlider) else float
    half_step = 0.5001 * widget.step  # a little more than half, to allow for rounding
    return bool(abs(scale(widget.value) - scale(value)) <= half_step)


def choice(label: str, options: Any, **settings: Any) -> Any:
    """A dropdown. `options` is a list of values, or maps the words shown to their values."""
    return control(ipw.Dropdown(options=options, description=label, **settings))


def checkbox(label: str, value: bool = False) -> Any:
    """A checkbox with its label beside it."""
    return ipw.Checkbox(value, description=label, indent=False)


def text_box(label: str) -> Any:
    """A box for a line of text, whose value changes only once the user has finished typing."""
    return control(ipw.Text(description=label, continuous_update=False))


def player(timeline: Any, step: int, milliseconds: int) -> Any:
    """The slider `timeline`, beside play buttons that move it by `step` every `milliseconds`."""
    play = ipw.Play(value=timeline.value, max=timeline.max, step=step, interval=milliseconds)
    ipw.jslink((play, "value"), (timeline, "value"))
    ipw.dlink((timeline, "max"), (play, "max"))
    play.layout.flex = "0 0 auto"
    timeline.layout.flex = "1 1 auto"
    return ipw.HBox([play, timeline], layout={"align_items": "flex-end"})


def text(name: str) -> Any:
    """An empty display of HTML, with the CSS class igss-NAME."""
    return ipw.HTML().add_class(f"igss-{name}")


def picture() -> Any:
    """An empty display of a PNG image."""
    return ipw.Image(format="png")


def row(*children: Any) -> Any:
    """Widgets side by side, wrapping onto further lines if they do not fit."""
    return ipw.HBox(children, layout={"flex_flow": "row wrap", "align_items": "center"})


def paragraphs(*lines: str) -> str:
    """HTML with a paragraph for each line of text."""
    return "".join(f"<p>{html.escape(line)}</p>" for line in lines)


def preformatted(code: str) -> str:
    """HTML that shows code or equations in a fixed-width font."""
    return f"<pre>{html.escape(code)}</pre>"


def table_html(table: pd.DataFrame) -> str:
    """HTML for a table, without its index, and with numbers to three digits."""
    return table.to_html(
        index=False, border=0, justify="left", float_format="{:.3g}".format, na_rep=""
    )


def download(label: str, name: str, content: bytes) -> str:
    """HTML for a download link. The link holds the file, so it works wherever the server is."""
    address = f"data:application/octet-stream;base64,{base64.b64encode(content).decode()}"
    return f'<p><a download="{name}" href="{address}">{html.escape(label)}</a></p>'
