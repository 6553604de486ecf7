// Keeps the state in the address, so that a reload restores it after a lost connection.

// A change of the address would delay the drawing, and Safari refuses more than 100 in 30 s.
const REST_MS = 300

function address({model, view}) {
  // Panel's `location` would add an entry to the browser's history for each move of a slider.
  const write = () => model.query && history.replaceState(null, "", model.query)
  let timer = null
  follow(model, ["query"], () => {
    clearTimeout(timer)
    timer = setTimeout(write, REST_MS)
  })

  const banner = document.getElementById("lost"), button = banner.querySelector("button")
  model.document.on_event("connection_lost", () => {
    write()
    banner.hidden = false
    document.body.classList.add("lost")
    view.root.el.inert = true // a control that moved now would move nothing
    button.focus()
  })
  button.onclick = async () => {
    // A reload without a server would replace the page by the browser's error.
    const answer = await fetch("static/js/bokeh.min.js", {method: "HEAD", cache: "no-store"}).catch(() => null)
    if (answer && answer.status < 500) location.reload()
    else banner.querySelector("span").textContent = "The server does not answer yet. Start it, and try again."
  }
}
