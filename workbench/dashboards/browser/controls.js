// Native inputs, which have names and values that a screen reader can speak.

const GATHER_MS = 50 // between the reports of a dragged slider

// The first call passes at once. Those that follow it closely are gathered into their last.
function throttled(milliseconds, action) {
  let waiting = false, due = null
  return function call(...args) {
    if (waiting) return void (due = args)
    waiting = true
    action(...args)
    setTimeout(() => {
      const last = due
      waiting = false
      due = null
      if (last) call(...last)
    }, milliseconds)
  }
}

function slider({model}) {
  const handle = element("input", {type: "range", id: "handle"})
  const label = element("label", {for: "handle"})
  const typed = !model.stops.length
  const box = typed ? element("input", {type: "text", spellcheck: "false"}) : element("b")
  const note = element("div", {class: "note", id: "note"})
  const fault = element("div", {class: "fault", role: "alert"})
  handle.setAttribute("aria-describedby", "note")

  const place = value => model.log ? Math.log10(Math.max(value, model.low)) : value
  const valueAt = spot => {
    const value = Math.min(Math.max(model.log ? 10 ** spot : spot, model.low), model.high)
    if (model.zero && value <= 1.001 * model.low) return 0
    return model.whole ? Math.round(value) : +value.toPrecision(model.log ? 3 : 12)
  }
  const speak = value => {
    const text = typed ? rounded(value, 6) : model.stops[Math.round(value * (model.stops.length - 1))]
    handle.setAttribute("aria-valuetext", text)
    box[typed ? "value" : "textContent"] = text
  }
  let sent = null // the newest value from here, which the hand may have left again
  const report = throttled(GATHER_MS, value => model.value = sent = value)
  const show = () => {
    // The handle stops at whole multiples of the step, so that its values are round.
    const stop = (value, round, slack) => +(round(place(value) / model.step + slack) * model.step).toPrecision(14)
    handle.min = stop(model.low, Math.floor, 1e-4)
    handle.max = stop(model.high, Math.ceil, -1e-4)
    handle.step = model.step
    if (!typed) Object.assign(handle, {min: 0, max: Math.max(model.stops.length - 1, 1), step: 1})
    handle.value = typed ? place(model.value) : model.value * handle.max
    speak(model.value)
  }
  handle.oninput = () => {
    const value = typed ? valueAt(+handle.value) : handle.value / handle.max
    speak(value)
    report(value)
    handle.dispatchEvent(new Event("slid", {bubbles: true, composed: true}))
  }
  box.onchange = () => model.send_msg(box.value)
  box.onblur = () => speak(model.value)
  box.onfocus = () => box.select()

  follow(model, ["low", "high", "step", "stops"], show)
  model.on("value", () => {
    if (model.value !== sent) show()
    sent = null
  })
  follow(model, ["label", "note", "fault", "disabled"], () => {
    setText(label, model.label)
    setText(note, model.note)
    setText(fault, model.fault)
    if (typed) box.setAttribute("aria-label", `Exact value of ${model.label}`)
    handle.disabled = box.disabled = model.disabled
  })
  return element("div", {class: "scale"}, label, box, handle, note, fault)
}

function checkbox({model}) {
  const box = element("input", {type: "checkbox"})
  box.onchange = () => model.value = box.checked
  follow(model, ["value", "disabled"], () => {
    box.checked = model.value
    box.disabled = model.disabled
  })
  return element("label", {class: "check"}, box, model.label)
}

function choices({model}) {
  const buttons = model.options.map(option => {
    const button = element("button", {type: "button"}, option)
    button.onclick = () => model.send_msg(option)
    return button
  })
  follow(model, ["value"], () => {
    for (const button of buttons) button.setAttribute("aria-pressed", button.textContent == model.value)
  })
  return element("div", {class: "buttons", role: "group", "aria-label": model.label}, ...buttons)
}

function status({model}) {
  const badge = element("span"), text = element("span")
  const say = (word, tone, sentence) => {
    badge.className = `badge ${tone}`
    setText(badge, word)
    setText(text, sentence)
  }
  follow(model, ["word", "tone", "text"], () => say(model.word, model.tone, model.text))
  model.document?.on_event("connection_lost", () =>
    say("disconnected", "bad", "The plots are from before the connection was lost."))
  return element("div", {class: "status", role: "status"}, badge, " ", text)
}

function copyButton({model}) {
  const button = element("button", {type: "button", "aria-live": "polite"}, model.label), fetched = supplier(model)
  follow(model, ["disabled"], () => button.disabled = model.disabled)
  button.onclick = async () => {
    const bytes = await fetched({})
    try {
      await navigator.clipboard.writeText(new TextDecoder().decode(bytes))
      button.textContent = "Copied"
    } catch { // a page that is served without HTTPS to another machine has no clipboard
      saveFile(model.filename, bytes)
      button.textContent = `Saved as ${model.filename}`
    }
    setTimeout(() => button.textContent = model.label, 2000)
  }
  return element("div", {class: "buttons", style: "--columns: 1fr"}, button)
}
