// A grid of cards, each a plot or a text, from the cells that board.py sends.

const ON_PHONE = "(max-width: 760px)", ABOVE_CONTROLS = 0.58 // of a phone's screen

function iconButton(sign, name, action) {
  const button = element("button", {type: "button", title: name, "aria-label": name}, sign)
  button.onclick = action
  return button
}

// The frame around a plot or a text: a title, a caption, and a button to enlarge it.
function framed() {
  const title = element("h2"), keys = element("span"), caption = element("p", {class: "note"})
  const enlarge = (large = !card.classList.contains("enlarged")) => {
    card.classList.toggle("enlarged", large)
    button.setAttribute("aria-pressed", large)
    button.textContent = large ? "✕" : "⤢"
    card.scrollIntoView({block: "nearest"})
  }
  const button = iconButton("⤢", "Enlarge", () => enlarge())
  const tools = element("span", {class: "tools"}, button), body = element("div", {class: "body"})
  const head = element("div", {class: "head"}, tools, title, keys)
  const card = element("div", {class: "card", role: "group"}, head, body, caption)
  const entitle = cell => {
    setText(title, cell.title)
    setText(caption, cell.caption ?? "")
    card.setAttribute("aria-label", cell.title)
  }
  return {card, keys, tools, body, enlarge, entitle}
}

function textCard() {
  const {card, body, enlarge, entitle} = framed(), formula = element("div"), words = element("div")
  let before = {}
  card.classList.add("words")
  body.tabIndex = 0 // so that the keyboard can scroll it
  body.append(formula, words)
  const draw = cell => {
    entitle(cell)
    // Panel has KaTeX without its fonts, so the browser sets the formula.
    if (cell.latex && cell.latex != before.latex)
      window.katex?.render(cell.latex, formula, {displayMode: true, output: "mathml", throwOnError: false})
    if (cell.html != before.html) words.innerHTML = cell.html // escaped by the server
    before = cell
  }
  return {card, enlarge, draw}
}

function board({model}) {
  const grid = element("div", {class: "cards"}), shown = new Map()
  const shared = {
    fetched: supplier(model),
    zoomInTime: stretch => shown.forEach(item => item.zoomInTime?.(stretch)),
    showTime: time => shown.forEach(item => item.showTime?.(time)),
    canDrag: constant => model.handles.includes(constant),
    drag: (constant, value) => model.send_msg({constant, value}),
  }

  const arrange = () => {
    const cards = [], letters = model.projected ? Math.min(Math.max(Math.round(innerWidth / 75), 12), 24) : 12
    grid.classList.toggle("projected", model.projected)
    for (const [key, text] of model.cells) {
      const cell = shown.get(key)?.text == text ? null : JSON.parse(text)
      if (!shown.has(key))
        shown.set(key, cell.marks ? chart(emptyFigure(cell, model.tick_code, letters), framed(), shared, letters / 12) : textCard())
      const item = Object.assign(shown.get(key), {text})
      if (cell) item.draw(cell)
      item.card.setAttribute("aria-disabled", model.stale)
      cards.push(item.card)
    }
    for (const [key, item] of shown) {
      if (cards.includes(item.card)) continue
      item.close?.()
      item.card.remove()
      shown.delete(key)
    }
    // A card that is moved loses the keyboard's focus, so those in place stay.
    cards.forEach((card, i) => grid.children[i] == card || grid.insertBefore(card, grid.children[i] ?? null))
  }
  follow(model, ["cells", "stale"], arrange)

  const escape = ({key}) => shown.forEach(({card, enlarge}) =>
    key == "Escape" && card.classList.contains("enlarged") && enlarge(false))
  // On a phone the controls cover part of the page, and a slider should have a plot to move.
  const reveal = () => {
    const plots = [...grid.querySelectorAll(".plot")]
    const seen = ({top, bottom}) => top > -20 && bottom < ABOVE_CONTROLS * innerHeight + 20
    if (matchMedia(ON_PHONE).matches && model.leading && !plots.some(plot => seen(plot.getBoundingClientRect())))
      plots[0]?.parentNode.scrollIntoView()
  }
  for (const [name, listener] of [["keydown", escape], ["slid", reveal]]) {
    addEventListener(name, listener)
    model.on("remove", () => removeEventListener(name, listener))
  }
  model.on("remove", () => shown.forEach(item => item.close?.()))
  return grid
}
