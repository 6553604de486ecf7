// The words of a tour's stop, and the ways to the next one.

// A presenter's remote sends PageDown, PageUp and, from its third button, "." or "b".
const REMOTE = {PageDown: "next", PageUp: "back"}
const KEYBOARD = {ArrowRight: "next", ArrowLeft: "back", ".": "answer", b: "answer"}

function slide({model}) {
  const sending = (label, message) => {
    const button = element("button", {type: "button"}, label)
    button.onclick = () => model.send_msg(message)
    return button
  }
  const [back, next, reveal] = [["Back", "back"], ["Next", "next"], ["Show the answer", "answer"]].map(pair => sending(...pair))
  const title = element("h1"), stops = element("select", {"aria-label": "Stop"}), full = element("a", {}, "Open in the full view")
  const text = element("p"), formula = element("div", {class: "formula", tabindex: 0})
  const question = element("span"), answer = element("span", {"aria-live": "polite"}), cue = element("b")
  const quiz = element("p", {class: "lesson"}, cue, question, answer, reveal)
  stops.onchange = () => model.send_msg(stops.selectedIndex + 1)

  follow(model, ["content", "answered"], () => {
    const {content, answered} = model, {titles, number} = content
    setText(title, titles[number - 1])
    document.title = [titles[number - 1], content.tour].filter(Boolean).join(" · ")
    if (!stops.length) stops.append(...titles.map((own, i) => element("option", {}, `${i + 1} of ${titles.length}: ${own}`)))
    stops.selectedIndex = number - 1
    back.disabled = number == 1
    next.disabled = number == titles.length
    setText(text, content.text)
    formula.hidden = !content.formula
    window.katex?.render(content.formula, formula, {displayMode: true, output: "mathml", throwOnError: false, strict: false})
    const shown = content.answer && (answered || !content.question)
    quiz.hidden = !(content.question || content.answer)
    setText(cue, shown ? "Answer: " : "Predict: ")
    setText(question, shown ? "" : `${content.question} `)
    setText(answer, shown ? content.answer : "")
    reveal.hidden = shown || !content.answer
  })
  follow(model, ["full_view"], () => full.href = model.full_view)

  const pressed = event => {
    // In a slider, a box or a menu, the arrows are its own.
    const editing = event.composedPath()[0].matches?.("input, select")
    const message = REMOTE[event.key] ?? (editing ? null : KEYBOARD[event.key])
    if (!message || event.altKey || event.ctrlKey || event.metaKey) return
    event.preventDefault()
    event.stopPropagation()
    model.send_msg(message)
  }
  addEventListener("keydown", pressed, true)
  model.on("remove", () => removeEventListener("keydown", pressed, true))
  return element("div", {},
    element("header", {}, title, full, element("span", {class: "ways"}, back, stops, next)),
    element("div", {class: "words"}, text, formula), quiz)
}
