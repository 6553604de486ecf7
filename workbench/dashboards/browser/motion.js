// Plays a plot's motion in the browser, and marks the same instant in the plots over time.

const PLAY_SECONDS = 5

function svgElement(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag)
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value)
  return node
}

// The instant is a share of the horizon, so it lasts when a new solution has another length.
function player(body, tell) {
  const stage = svgElement("svg", {class: "stage", "aria-hidden": true}), clock = element("span")
  const button = element("button", {type: "button", "aria-label": "Run the motion"}, "▶")
  const range = element("input", {type: "range", min: 0, max: 1000, value: 0, "aria-label": "Time in the scene"})
  let motion = null, frame = null, share = 0, used = false, request = null

  const paint = () => {
    if (!motion || !frame) return
    const place = share * (motion.frames - 1), before = Math.min(Math.floor(place), motion.frames - 2), past = place - before
    stage.replaceChildren(...motion.bodies.map(({x, y, name, colour}) => {
      const joints = x.length / motion.frames
      const now = (values, i) => (1 - past) * values[before * joints + i] + past * values[(before + 1) * joints + i]
      const points = Array.from({length: joints}, (_, i) => [frame.x_scale.compute(now(x, i)), frame.y_scale.compute(now(y, i))])
        .filter(point => point.every(Number.isFinite))
      const group = svgElement("g", {"data-body": name, fill: colour})
      group.append(svgElement("polyline", {points: points.join(" "), stroke: colour}))
      if (joints == 1) group.append(...points.map(([cx, cy]) => svgElement("circle", {cx, cy, r: 6})))
      return group
    }))
    const {left, right, top, bottom} = frame.bbox
    stage.style.clipPath = `xywh(${left}px ${top}px ${right - left}px ${bottom - top}px)`
    const time = motion.start + share * (motion.end - motion.start)
    setText(clock, `t = ${rounded(time, 3)}`)
    range.setAttribute("aria-valuetext", clock.textContent)
    tell(used ? time : null)
  }
  const pause = () => {
    cancelAnimationFrame(request)
    request = null
    button.textContent = "▶"
    button.setAttribute("aria-pressed", false)
  }
  const moveTo = next => {
    [share, used, range.value] = [next, true, 1000 * next]
    paint()
  }
  button.onclick = () => {
    if (request != null) return pause()
    const began = performance.now() - 1000 * PLAY_SECONDS * (share % 1)
    const advance = () => {
      moveTo(Math.min((performance.now() - began) / (1000 * PLAY_SECONDS), 1))
      share < 1 ? request = requestAnimationFrame(advance) : pause()
    }
    button.textContent = "❚❚"
    button.setAttribute("aria-pressed", true)
    advance()
  }
  range.oninput = () => (pause(), moveTo(range.value / 1000))
  pause()
  body.append(stage)
  body.classList.add("moving")
  body.after(element("div", {class: "player"}, button, range, clock))
  return {
    show: (own, ownFrame) => ([motion, frame] = [own, ownFrame], paint()),
    close: () => (pause(), tell(null)),
  }
}
