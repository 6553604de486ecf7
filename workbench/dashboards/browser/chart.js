// Puts a drawing from charts.py into its Bokeh figure, and lets the pointer read and zoom it.

const LEAST_FRAME = 24 // pixels across the map of a thin domain
const LEAST_DRAG = 12 // pixels; anything shorter is a click
const REST_MS = 1000
const GRIP = 6, DRAG_MS = 60 // how near a limit can be seized, and how often its level is sent
const ALONG = {Line: ["x", "y"], Dots: ["x", "y"], Text: ["x", "y"], Boxes: ["left", "right", "bottom", "top"]}
const STYLES = {
  Line: ["colour", "alpha", "width", "dash", "label", "hint"],
  Dots: ["colour", "alpha", "size", "label", "hint"],
  Text: ["colour", "text", "align"],
  Boxes: ["colour", "alpha", "label", "hint"],
}

function decoded(text, Type) {
  const letters = atob(text), bytes = new Uint8Array(letters.length)
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i)
  return new Type(bytes.buffer)
}

// A row for each line, and for each dot, box or word.
function columns(kind, marks) {
  const data = {}
  if (kind == "Image") {
    const {ndarray} = Bokeh.require("core/util/ndarray")
    data.image = marks.map(mark => ndarray(mark.values, {dtype: "float32", shape: mark.shape}))
    for (const [i, name] of ["x", "y"].entries()) {
      data[name] = marks.map(({box}) => box[i])
      data[`d${name}`] = marks.map(({box}) => box[i + 2] - box[i])
    }
    return data
  }
  const rows = mark => kind == "Line" ? 1 : mark[ALONG[kind][0]].length
  for (const name of ALONG[kind]) data[name] = marks.flatMap(mark => kind == "Line" ? [mark[name]] : [...mark[name]])
  for (const name of STYLES[kind]) data[name] = marks.flatMap(mark => Array(rows(mark)).fill(mark[name]))
  return data
}

// The range of y over the part of the drawing between two x. Null if nothing is there.
function heightWithin({marks, log}, [from, to]) {
  let low = Infinity, high = -Infinity
  const take = y => { if (!isNaN(y)) { low = Math.min(low, y); high = Math.max(high, y) } }
  for (const {kind, x, y, left, right, bottom, top} of marks) {
    if (kind == "Boxes") left.forEach((start, i) => start < to && right[i] > from && [bottom[i], top[i]].forEach(take))
    else if (kind == "Dots") x.forEach((at, i) => from <= at && at <= to && take(y[i]))
    else if (kind == "Line") x.forEach((at, i) => {
      const meets = other => Math.min(at, other) <= to && Math.max(at, other) >= from
      if (meets(x[i - 1]) || meets(x[i + 1])) take(y[i])
    })
  }
  if (low > high) return null
  const [a, b] = log[1] ? [Math.log10(low), Math.log10(high)] : [low, high]
  const room = b - a > 1e-9 * Math.abs(a) ? 0.06 * (b - a) : 0.1 * Math.abs(a) || 1
  return [a - room, b + room].map(end => log[1] ? 10 ** end : end)
}

// What is nearest to a place on the screen: the words for it, and where it lies.
function reading({marks, names, lanes, timed}, {x_scale, y_scale}, sx, sy) {
  const [x, y] = [x_scale.invert(sx), y_scale.invert(sy)]
  const pair = (a, b) => `${names[0]} = ${rounded(a, 5)}, ${names[1]} = ${rounded(b, 6)}`
  let best = null, area = null
  for (const mark of marks) {
    const name = mark.hint || mark.label
    if (mark.kind == "Image") {
      const {box, shape, values} = mark
      const [column, row] = [x, y].map((at, i) => Math.floor(shape[1 - i] * (at - box[i]) / (box[i + 2] - box[i])))
      const value = 0 <= column && column < shape[1] ? values[row * shape[1] + column] : NaN
      if (!isNaN(value)) area = {text: `${name} = ${rounded(value, 4)} at ${pair(x, y)}`, sx, sy}
    } else if (mark.kind == "Boxes" && name) {
      const i = mark.left.findIndex((left, i) => left <= x && x <= mark.right[i] && mark.bottom[i] <= y && y <= mark.top[i])
      if (i >= 0) area = {text: `${name}: ${names[0]} from ${rounded(mark.left[i], 4)} to ${rounded(mark.right[i], 4)}`, sx, sy}
    } else if (name && !lanes) {
      mark.x.forEach((at, i) => {
        const [px, py] = [x_scale.compute(at), y_scale.compute(mark.y[i])], gap = Math.hypot(px - sx, py - sy)
        if (gap <= (best?.gap ?? Infinity)) best = {gap, sx: px, sy: py, name, at, y: mark.y[i]}
      })
    }
  }
  if (best && !(area && best.gap > 8)) {
    const place = timed ? `${rounded(best.y, 6)} at t = ${rounded(best.at, 5)}` : pair(best.at, best.y)
    return {...best, text: `${best.name}: ${place}`}
  }
  return area ?? {text: `${names[0]} = ${rounded(x, 4)}`, sx, sy}
}

// Lines and dots are drawn `weight` times as thick as they are sent.
function chart(figure, {card, keys, tools, body, enlarge, entitle}, {zoomInTime, fetched, showTime, canDrag, drag}, weight) {
  const canvas = element("div", {class: "canvas"})
  const readout = element("div", {class: "readout", hidden: ""}), spot = element("i", {class: "spot", hidden: ""})
  const selection = element("div", {class: "selection", hidden: ""})
  const cursor = element("i", {class: "cursor", hidden: ""})
  let view = null, drawing = null, zoom = null, legend = null, pressed = null, movie = null, instant = null, seized = null

  // What lies over the canvas follows the axes, once Bokeh has laid them out.
  const markTime = () => {
    const sx = instant != null && drawing.timed && view?.frame?.x_scale.compute(instant), box = view?.frame?.bbox
    cursor.hidden = true
    if (sx && box.left <= sx && sx <= box.right) put(cursor, {left: sx, top: box.top, height: box.height})
  }
  const overlay = () => requestAnimationFrame(() => {
    markTime()
    movie?.show(drawing.motion, view?.frame)
  })

  // The axes come from the drawing alone, so nothing of an earlier one can stay in them.
  const fit = () => {
    if (seized?.moving) return // the axis would run away under the pointer
    let [x, y] = drawing.limits
    const within = zoom && zoom[0] < x[1] && zoom[1] > x[0] && (drawing.to_scale ? zoom.slice(2) : heightWithin(drawing, zoom))
    if (within) [x, y] = [zoom.slice(0, 2), drawing.lanes ? y : within]
    else zoom = null
    const [width, height] = [figure.properties.inner_width, figure.properties.inner_height].map(side => !side.is_unset && side.get_value())
    if (drawing.filled) {
      const room = [body.clientWidth - figure.min_border_left - figure.min_border_right, body.clientHeight - figure.min_border_bottom - 12]
      const spans = [x[1] - x[0], y[1] - y[0]], unit = Math.max(spans[0] / room[0], spans[1] / room[1])
      const [frame_width, frame_height] = spans.map(span => Math.max(Math.round(span / unit), LEAST_FRAME))
      if (room[0] > 0 && room[1] > 0) figure.setv({frame_width, frame_height})
      body.style.marginBottom = `${Math.min(frame_height - room[1], 0)}px` // the caption stays below it
    } else if (drawing.to_scale && width && height) {
      const unit = Math.max((x[1] - x[0]) / width, (y[1] - y[0]) / height)
      const centred = ([a, b], pixels) => [(a + b - unit * pixels) / 2, (a + b + unit * pixels) / 2];
      [x, y] = [centred(x, width), centred(y, height)]
    }
    figure.x_range.setv({start: x[0], end: x[1]})
    figure.y_range.setv({start: y[0], end: y[1]})
    unzoom.hidden = !zoom
    overlay()
  }
  const zoomTo = stretch => {
    zoom = stretch
    fit()
  }
  const ask = stretch => (drawing.timed ? zoomInTime : zoomTo)(stretch)
  const unzoom = element("button", {type: "button", class: "unzoom", hidden: ""}, "Reset zoom")
  unzoom.onclick = () => ask(null)
  const formats = element("span", {class: "formats", hidden: ""}), offer = open => {
    formats.hidden = !open
    save.setAttribute("aria-expanded", open)
  }
  const save = iconButton("↓", "Download", () => offer(formats.hidden))
  for (const format of ["SVG", "PDF", "PNG", "CSV"]) formats.append(iconButton(format, `Save as ${format}`, async () => {
    const suffix = `.${format.toLowerCase()}`, ends = [figure.x_range, figure.y_range].flatMap(({start, end}) => [start, end])
    offer(false)
    save.focus()
    saveFile(figure.name + suffix, await fetched({plot: figure.name, suffix, zoom: zoom && ends}))
  }))
  offer(false)
  tools.prepend(unzoom, save, formats)

  // A plot off the screen is painted when it comes into view, or once the sliders rest.
  let onScreen = true, timer = null
  const paintNow = () => {
    if (timer == null) return
    clearTimeout(timer)
    timer = null
    view.unpause()
  }
  const putOff = () => {
    if (onScreen || !view) return
    if (timer == null) view.pause()
    clearTimeout(timer)
    timer = setTimeout(paintNow, REST_MS)
  }
  const watcher = new IntersectionObserver(entries => (onScreen = entries.at(-1).isIntersecting) && paintNow())
  watcher.observe(body)

  const draw = cell => {
    const before = drawing
    putOff()
    drawing = cell
    for (const mark of drawing.marks) {
      for (const name of ALONG[mark.kind] ?? []) {
        const least = drawing.log[+["y", "bottom", "top"].includes(name)] ? 0 : -1e150 // as `plottable` has it
        mark[name] = decoded(mark[name], Float64Array).map(value => least < value && value < 1e150 ? value : NaN)
      }
      for (const name of ["width", "size"]) if (name in mark) mark[name] *= weight
      if (mark.kind == "Image") mark.values = decoded(mark.values, Float32Array)
    }
    for (const part of drawing.motion?.bodies ?? []) for (const name of "xy") part[name] = decoded(part[name], Float64Array)
    if (drawing.motion) movie ??= player(body, showTime)
    if (drawing.epoch != before?.epoch) zoom = null
    for (const {name, glyph, data_source} of figure.renderers) {
      const marks = drawing.marks.filter(mark => mark.kind == name)
      if (name == "Image") glyph.color_mapper.setv({low: marks[0].low, high: marks[0].high})
      data_source.data = columns(name, marks)
    }
    // Bokeh would read $$…$$ in a string as a formula.
    for (const [i, [own]] of [figure.below, figure.left].entries())
      if (own.axis_label?.text != drawing.names[i]) own.axis_label = make("PlainText", {text: drawing.names[i]})
    if (drawing.lanes) figure.left[0].ticker.setv(drawing.lanes)
    if (drawing.legend != legend) keys.innerHTML = legend = drawing.legend // escaped in charts.py
    entitle(drawing)
    card.classList.toggle("wide", drawing.wide)
    body.setAttribute("aria-label", drawing.description)
    readout.hidden = spot.hidden = true
    fit()
  }

  const place = event => {
    const {left, top} = body.getBoundingClientRect()
    return [event.clientX - left, event.clientY - top]
  }
  const put = (node, sides) => {
    for (const [side, pixels] of Object.entries(sides)) node.style[side] = `${pixels}px`
    node.hidden = false
  }
  // The part of the frame that a drag has covered. Only maps zoom in y as well.
  const dragged = ([sx, sy]) => {
    const {left, right, top, bottom} = view.frame.bbox
    const span = (a, b, low, high) => [Math.min(a, b), Math.max(a, b)].map(end => Math.min(Math.max(end, low), high))
    const upright = drawing.to_scale ? span(pressed[1], sy, top, bottom) : [top, bottom]
    return [...span(pressed[0], sx, left, right), ...upright]
  }
  const limitAt = ([sx, sy]) => view.frame.bbox.contains(sx, sy) && drawing.marks.find(({handle, y}) =>
    handle && canDrag(handle[0]) && Math.abs(view.frame.y_scale.compute(y[0]) - sy) <= GRIP)
  const pull = (sy, last) => {
    const {y_scale, bbox} = view.frame, [constant, sign] = seized.handle
    const pixel = 10 ** Math.floor(Math.log10(Math.abs(y_scale.invert(sy + 1) - y_scale.invert(sy))))
    put(selection, {left: bbox.left, top: sy - 1, width: bbox.width, height: 3})
    if (!last && performance.now() - seized.sent < DRAG_MS) return
    seized.sent = performance.now()
    drag(constant, sign * (Math.round(y_scale.invert(sy) / pixel) * pixel).toPrecision(12))
  }
  const point = event => {
    if (!view?.frame) return
    const [sx, sy] = place(event), {frame} = view
    readout.hidden = spot.hidden = true
    if (!pressed) body.style.cursor = limitAt([sx, sy]) ? "ns-resize" : ""
    // Up or down from a limit moves it, and sideways zooms as anywhere else.
    if (seized) seized.moving ||= Math.abs(sy - pressed[1]) > Math.max(Math.abs(sx - pressed[0]), 4)
    if (seized?.moving) pull(sy, false)
    else if (pressed) {
      const [left, right, top, bottom] = dragged([sx, sy])
      put(selection, {left, top, width: right - left, height: bottom - top})
    } else if (frame.bbox.contains(sx, sy)) {
      const found = reading(drawing, frame, sx, sy)
      readout.textContent = found.text
      readout.classList.toggle("low", sy < frame.bbox.vcenter)
      readout.hidden = false
      if (frame.bbox.contains(found.sx, found.sy)) put(spot, {left: found.sx, top: found.sy})
    }
  }
  body.onpointermove = point
  body.onpointerleave = event => readout.hidden = spot.hidden = event.pointerType == "mouse" || readout.hidden
  body.onpointerdown = event => {
    // A finger only reads: its swipes scroll the page.
    if (event.pointerType != "mouse") return point(event)
    if (event.button != 0 || !view?.frame) return
    pressed = place(event)
    const {handle} = limitAt(pressed) || {}
    seized = handle && {handle, moving: false, sent: 0}
    body.setPointerCapture(event.pointerId)
  }
  body.onpointerup = event => {
    if (!pressed) return
    const [sx, sy] = place(event), [left, right, top, bottom] = dragged([sx, sy])
    const {x_scale, y_scale} = view.frame, still = Math.hypot(sx - pressed[0], sy - pressed[1]) < 4
    const pulled = seized?.moving
    if (pulled) pull(sy, true)
    pressed = seized = null
    readout.hidden = spot.hidden = selection.hidden = true
    if (pulled) return fit()
    if (still) return enlarge()
    const stretch = [x_scale.invert(left), x_scale.invert(right), y_scale.invert(bottom), y_scale.invert(top)]
    const resolved = stretch[1] - stretch[0] > 1e-10 * Math.abs(stretch[1])
    if (Math.min(right - left, bottom - top) >= LEAST_DRAG && resolved) ask(stretch)
  }

  card.dataset.plot = figure.name
  body.classList.add("plot")
  body.setAttribute("role", "img")
  body.append(canvas, cursor, selection, spot, readout)
  for (const side of ["inner_width", "inner_height"]) figure.properties[side].change.connect(() => drawing.to_scale ? fit() : overlay())
  const sizer = new ResizeObserver(() => drawing?.filled && fit())
  sizer.observe(body)
  // A document of its own, so that nothing of it is sent back to the server.
  const own = new (Bokeh.require("document").Document)({roots: [figure]})
  own.config.notifications = null
  const built = Promise.resolve() // once the card is on the page, and the figure has its data
    .then(() => Bokeh.embed.add_document_standalone(own, canvas))
    .then(views => (view = views.get_one(figure), overlay()))
  const close = () => built.then(() => {
    movie?.close()
    movie = null
    watcher.disconnect()
    sizer.disconnect()
    clearTimeout(timer)
    own.clear()
    Bokeh.documents.splice(Bokeh.documents.indexOf(own), 1)
  })
  return {
    card, enlarge, draw, close,
    showTime: time => (instant = time, markTime()),
    zoomInTime: stretch => drawing.timed && zoomTo(stretch),
  }
}
