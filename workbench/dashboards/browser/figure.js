// An empty Bokeh figure, with a renderer for each kind of mark in its plot.

const FONT = "Helvetica, Arial, sans-serif"

const make = (name, properties = {}) => new (Bokeh.Models.get(name))(properties)

// From back to front. Each field names a column of chart.js.
function renderers(name, kinds, palette, letters) {
  const fill = {fill_color: "colour", fill_alpha: "alpha"}, noOutline = {line_color: null}
  const glyphs = {
    ...palette && {Image: ["Image", {image: "image", x: "x", y: "y", dw: "dx", dh: "dy"},
      {color_mapper: make("LinearColorMapper", {palette, nan_color: "#0000"})}]},
    Boxes: ["Quad", {left: "left", right: "right", bottom: "bottom", top: "top", ...fill}, noOutline],
    Line: ["MultiLine", {xs: "x", ys: "y", line_color: "colour", line_alpha: "alpha", line_width: "width", line_dash: "dash"}],
    Dots: ["Scatter", {x: "x", y: "y", size: "size", ...fill}, noOutline],
    Text: ["Text", {x: "x", y: "y", text: "text", text_color: "colour", text_align: "align"},
      {text_font_size: `${letters}px`, text_font: FONT, x_offset: 2, y_offset: -1}],
  }
  return Object.entries(glyphs).filter(([kind]) => kinds.includes(kind)).map(([kind, [type, fields, fixed]]) => make("GlyphRenderer", {
    name: kind,
    glyph: make(type, {...Object.fromEntries(Object.entries(fields).map(([key, field]) => [key, {field}])), ...fixed}),
    data_source: make("ColumnDataSource", {
      name: `${name}.${kind.toLowerCase()}`,
      data: Object.fromEntries(Object.values(fields).map(field => [field, []])),
    }),
    selection_glyph: null,
    nonselection_glyph: null,
    muted_glyph: null,
  }))
}

// `code` is that of the ticks in plots/ticks.py.
function axis(log, code, letters, properties) {
  return make(log ? "LogAxis" : "LinearAxis", {
    ticker: log ? make("CustomJSTicker", {major_code: code.log_ticks})
      : make("BasicTicker", {desired_num_ticks: 4, num_minor_ticks: 0}),
    formatter: make("CustomJSTickFormatter", {code: code.label, args: {log}}),
    axis_line_color: "#9aa5b1", major_tick_line_color: "#9aa5b1", major_tick_in: 0, major_tick_out: 4,
    axis_label_text_font: FONT, axis_label_text_font_size: `${letters}px`, axis_label_text_font_style: "normal",
    major_label_text_font: FONT, major_label_text_font_size: `${letters}px`,
    axis_label_standoff: 1, major_label_standoff: 3,
    ...properties,
  })
}

function namedTicks(letters) {
  const ticker = make("FixedTicker")
  const code = "return ticker.tags[ticker.ticks.indexOf(tick)]"
  return {ticker, formatter: make("CustomJSTickFormatter", {code, args: {ticker}}), major_label_text_font_size: `${letters - 1}px`}
}

// `letters` is the size of its type, in pixels.
function emptyFigure({name, log, counted, lanes, kinds, palette}, code, letters) {
  const axes = [axis(log[0], code, letters), axis(log[1], code, letters, lanes && namedTicks(letters))]
  if (!log[1] && !lanes) axes[1].ticker.desired_num_ticks = 5
  if (counted) axes[0].ticker.min_interval = 1
  const grid = make("Grid", {dimension: 1, axis: axes[1], grid_line_color: "#edf0f3", level: "image"})
  const [x_scale, y_scale] = log.map(own => make(own ? "LogScale" : "LinearScale"))
  return make("Figure", {
    name, x_scale, y_scale, x_range: make("Range1d"), y_range: make("Range1d"),
    below: [axes[0]], left: [axes[1]], center: lanes || palette ? [] : [grid],
    renderers: renderers(name, kinds, palette, letters),
    title: null, toolbar_location: null, sizing_mode: "stretch_both", outline_line_color: "#cbd2d9",
    min_border_left: 5 * letters + 2, // room for any tick label, so that the frame stays put
    min_border_right: letters, min_border_bottom: 3 * letters + 2,
  })
}
