for (const formula of document.querySelectorAll(".math")) {
  const {tex2svg} = Bokeh.require("models/text/mathjax/index")
  const tex = formula.textContent
  formula.replaceChildren(tex2svg(tex, {display: formula.classList.contains("display")}))
  formula.title = tex
  formula.setAttribute("role", "math")
}

// Bokeh's toolbars lie in shadow roots, which the page's own print style cannot reach.
function hideToolbarsInPrint(root, sheet) {
  for (const {shadowRoot} of root.querySelectorAll("*")) {
    if (!shadowRoot) continue
    if (!shadowRoot.adoptedStyleSheets.includes(sheet)) shadowRoot.adoptedStyleSheets.push(sheet)
    hideToolbarsInPrint(shadowRoot, sheet)
  }
}
const noToolbars = new CSSStyleSheet()
noToolbars.replaceSync("@media print { .bk-Toolbar, .bk-ToolbarPanel { opacity: 0 } }")
addEventListener("beforeprint", () => {
  hideToolbarsInPrint(document, noToolbars)
  for (const details of document.querySelectorAll("details")) details.open = true
})
