// Helpers that stand before every component's script.

// An element. Children that are strings stay text.
function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag)
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value)
  node.append(...children)
  return node
}

// Calls `update` now, and whenever one of the named parameters changes.
function follow(model, names, update) {
  model.on(names, update)
  update()
}

// As `rounded` in display.py.
function rounded(number, digits) {
  const value = +number.toPrecision(digits), size = Math.abs(value)
  return value == 0 || (size >= 1e-3 && size < 1e6) ? `${value}` : value.toExponential().replace("+", "")
}

function setText(node, text) {
  if (node.textContent != text) node.textContent = text
}

// A notebook drops the changes that come while an output is still being built, so ask again.
function catchUp({model, view}) {
  if (!model.in_notebook) return
  model.on("msg:custom", values => view.model.data.setv(values, {sync: false}))
  const ask = () => Bokeh.index.get(view.root.model) ? model.send_event("shown", new Event("shown")) : setTimeout(ask, 100)
  ask()
}

// A function that asks a `Supplier` of supplies.py for a file, and promises its bytes.
function supplier(model) {
  const waiting = new Map()
  model.on("file", () => {
    const {number, content} = model.file
    waiting.get(number)?.(Uint8Array.from(atob(content), letter => letter.charCodeAt(0)))
    waiting.delete(number)
  })
  return request => new Promise(resolve => {
    const number = Math.random()
    waiting.set(number, resolve)
    model.send_msg({...request, number})
  })
}

function saveFile(name, bytes) {
  const href = URL.createObjectURL(new Blob([bytes]))
  element("a", {href, download: name}).click()
  setTimeout(() => URL.revokeObjectURL(href), 60_000)
}
