"""The box that holds a problem's text."""

from __future__ import annotations

import panel as pn

from workbench.dashboards.style import column, markup

# Panel has no settings for these. Tab must move on, or the keyboard is caught in the box.
_ADJUST = """<script>{
const boxes = root => [...root.querySelectorAll("*")].flatMap(node =>
    node.matches(".problem-text") ? [...node.shadowRoot.querySelectorAll(".ace_editor")]
    : node.shadowRoot ? boxes(node.shadowRoot) : [])
const example = () => new URLSearchParams(location.search).get("example")
const adjust = editor => {
    editor.commands.bindKey("Tab|Shift-Tab", null)
    editor.container.setAttribute("role", "group")
    editor.container.setAttribute("aria-label", "Problem text")
    if (!KEEP) return
    const draft = JSON.parse(sessionStorage.getItem("draft"))
    if (draft && [null, draft.example].includes(example())) editor.setValue(draft.text, -1)
    addEventListener("pagehide", () => sessionStorage.setItem(
        "draft", JSON.stringify({example: example(), text: editor.getValue()})))
}
const look = tries => {
    const fresh = boxes(document).filter(box => box.env && !box.dataset.adjusted)
    for (const box of fresh) {
        box.dataset.adjusted = true
        adjust(box.env.editor)
    }
    if (!fresh.length && tries) setTimeout(look, 300, tries - 1)
}
look(100)
}</script>"""
_HEIGHT = ":host { height: clamp(340px, 48vh, 640px) !important; flex: none !important; }"


def text_box(text: str, served: bool) -> tuple[pn.widgets.CodeEditor, pn.Column]:
    """The editor, and the layout that shows it. A served page keeps its text."""
    editor = pn.widgets.CodeEditor(
        value=text,
        # A notebook cannot load the editor's further modes and themes without the internet.
        language="toml" if served else "text",
        theme="textmate",
        sizing_mode="stretch_both",
        margin=(3, 0),
        print_margin=False,
        css_classes=["problem-text"],
        styles={"border": "1px solid #cbd2d9"},
    )
    script = markup(height=0)
    # A page that is still loading would lose the changes that a restored text brings.
    pn.state.onload(lambda: setattr(script, "object", _ADJUST.replace("KEEP", str(served).lower())))
    return editor, column(editor, script, height=340, stylesheets=[_HEIGHT])
