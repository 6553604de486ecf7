"""Ticks and their labels.

On a logarithmic axis of less than two decades, Bokeh's own labels round 50 up to 10².
"""

from __future__ import annotations

from typing import Any

from bokeh.models import BasicTicker, CustomJSTicker, CustomJSTickFormatter, LogScale

# The finest of 1, 1-3 and 1-2-5 that is not too crowded, or even steps within a short range.
LOG_TICKS = """
const low = Math.min(cb_data.start, cb_data.end), high = Math.max(cb_data.start, cb_data.end)
if (!(low > 0 && high > low && high < Infinity)) return []
const decades = Math.log10(high / low), ticks = []
if (decades < 0.7) {
    const unit = 10 ** Math.floor(Math.log10((high - low) / 4))
    const step = unit * [1, 2, 5, 10].find(factor => (high - low) / (unit * factor) <= 5)
    for (let k = 0; k < 6; k++) ticks.push((Math.ceil(low / step) + k) * step)
} else {
    const digits = decades < 1.6 ? [1, 2, 5] : decades < 2.3 ? [1, 3] : [1]
    const stride = Math.ceil(decades / 5.5)
    for (let k = stride * Math.floor(Math.log10(low) / stride); 10 ** k <= high; k += stride)
        ticks.push(...digits.map(digit => digit * 10 ** k))
}
return ticks.filter(tick => tick >= low && tick <= high)
"""
TICK_LABEL = """
const isPower = value => Math.abs(Math.log10(value) - Math.round(Math.log10(value))) < 1e-9
if (log && ticks.every(isPower)) {
    const raise = digit => digit == "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit]
    return "10" + [...`${Math.round(Math.log10(tick))}`].map(raise).join("")
}
const largest = Math.max(...ticks.map(Math.abs))
const value = Math.abs(tick) < 1e-12 * largest ? 0 : +tick.toPrecision(13)
const plain = value == 0 || (largest >= 1e-3 && largest < 1e6)
return (plain ? `${value}` : value.toExponential().replace("+", "")).replaceAll("-", "−")
"""


def set_ticks(axis: Any, log: bool) -> None:
    """A few ticks at round values, each labelled with its exact value."""
    axis.formatter = CustomJSTickFormatter(code=TICK_LABEL, args={"log": log})
    if log:
        axis.ticker = CustomJSTicker(major_code=LOG_TICKS)
    else:
        axis.ticker = BasicTicker(desired_num_ticks=4, num_minor_ticks=0)


def log_ticks(plot: Any, _: Any) -> None:
    """A HoloViews hook that gives these ticks to the logarithmic axes."""
    figure = plot.state
    for axis, scale in ((figure.xaxis, figure.x_scale), (figure.yaxis, figure.y_scale)):
        if isinstance(scale, LogScale):
            set_ticks(axis, log=True)
