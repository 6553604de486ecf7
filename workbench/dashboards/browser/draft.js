// The editor's text and uploads, which the browser tab keeps over a reload.

const example = () => new URLSearchParams(location.search).get("example")

function remembered(key) {
  try { return JSON.parse(sessionStorage.getItem(key)) } catch { return null }
}

// False if the browser has no room, or keeps nothing.
function remember(key, value) {
  try { sessionStorage.setItem(key, JSON.stringify(value)) } catch { return false }
  return true
}

// Panel has no settings for these. Tab must move on, or the keyboard is caught in the box.
function adjust(host, tries) {
  const editor = host.shadowRoot?.querySelector(".ace_editor")?.env?.editor
  if (!editor) return tries && setTimeout(adjust, 100, host, tries - 1)
  editor.commands.bindKey("Tab|Shift-Tab", null)
  editor.setOptions({wrap: true, showFoldWidgets: false})
  editor.container.setAttribute("role", "group")
  editor.container.setAttribute("aria-label", "Problem text")
  editor.textInput.getElement().setAttribute("aria-label", "Type the problem here")
}

function draft({model}) {
  const editor = model.get_child("editor"), picker = element("input", {type: "file"})
  adjust(editor, 300)

  const kept = model.keep && remembered("draft")
  const restored = kept && [null, kept.example].includes(example()) ? kept : null // a link wins
  const files = {...restored && remembered("uploads")} // in base64, or null where there was no room
  const keepFiles = () => {
    const held = model.held.filter(name => name in files), stored = Object.fromEntries(held.map(name => [name, null]))
    remember("uploads", stored)
    for (const name of held) if (remember("uploads", {...stored, [name]: files[name]})) stored[name] = files[name]
  }
  if (model.keep) {
    model.send_msg({text: restored?.text ?? null, example: restored?.example ?? "", files})
    addEventListener("pagehide", () => {
      if (!model.opened) return // the text on show is not yet the user's
      remember("draft", {example: example(), text: model.editor.code})
      keepFiles()
    })
  }
  picker.onchange = () => {
    const [file] = picker.files, reader = new FileReader()
    if (!file) return
    reader.onload = () => {
      // The server is told the true size, and refuses what would not fit in a message.
      const content = reader.result.slice(reader.result.indexOf(",") + 1)
      if (file.size <= model.most_bytes) files[file.name] = content
      model.send_msg({name: file.name, size: file.size, content})
      picker.value = "" // so that the same file can be sent again after a change
    }
    reader.readAsDataURL(file.size <= model.most_bytes ? file : new Blob(["-"]))
  }
  const upload = element("label", {class: "upload"}, "Upload a problem (.toml), a run (.npz), a table or a mesh ", picker)
  return element("div", {}, element("div", {class: model.in_notebook ? "text short" : "text"}, editor), upload)
}
