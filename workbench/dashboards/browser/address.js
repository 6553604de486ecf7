// Keeps the state in the address, so that a reload restores it after a lost connection.

const GATHER_MS = 300 // Safari refuses more than 100 changes of the address in 30 s

function address({model, view}) {
  // Panel's `location` would add an entry to the browser's history for each move of a slider.
  const write = throttled(GATHER_MS, query => history.replaceState(null, "", query))
  follow(model, ["query"], () => model.query && write(model.query))

  const banner = document.getElementById("lost"), button = banner.querySelector("button")
  model.document.on_event("connection_lost", () => {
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
