"""A notebook's cells as HTML: prose with its formulas marked, and outputs without the code that made them."""

from html import escape
from pathlib import Path
from typing import Any

from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

from pcal_kernel.reporting.notebooks import Cell
from pcal_kernel.reporting.outputs import NOTE, RESULTS, without_colours

# Widgets need a kernel, and the page loads bokeh itself.
_LEFT_OUT = ("application/vnd.jupyter.widget-view+json", "application/vnd.bokehjs_load.v0+json")
_BOKEH_BANNER = "bk-notebook-logo"


class _Renderer(IPythonRenderer):  # type: ignore[misc]
    """Jupyter's markdown, with each formula in an element that the page's script typesets."""

    def block_html(self, html: str) -> str:
        """Jupyter's search for pictures closes every open tag, and so would empty a <details> around markdown."""
        return str(super().block_html(html)) if "<img" in html else html + "\n"

    def inline_html(self, html: str) -> str:
        return str(super().inline_html(html)) if "<img" in html else html

    def inline_math(self, body: str) -> str:
        return f'<span class="math">{escape(body)}</span>'

    def block_math(self, body: str) -> str:
        return f'<span class="math display">{escape(body)}</span>'

    def latex_environment(self, name: str, body: str) -> str:
        return self.block_math(f"\\begin{{{name}}}{body}\\end{{{name}}}")


def cell_html(cell: Cell, folder: Path) -> str:
    """The cell as its reader sees it. Pictures that it names are taken from `folder` into the page."""
    if cell["cell_type"] == "markdown":
        return _markdown(cell["source"], folder, cell.get("attachments"))
    shown = filter(None, (_output(output, folder) for output in cell.get("outputs", ())))
    return "\n".join(f'<div class="output">{each}</div>' for each in shown)


def _markdown(source: str, folder: Path, attachments: dict[str, Any] | None = None) -> str:
    renderer = _Renderer(
        escape=False, embed_images=True, exclude_anchor_links=True, path=str(folder), attachments=attachments
    )
    return str(MarkdownWithMath(renderer=renderer).render(source))


def _output(output: dict[str, Any], folder: Path) -> str:
    if output["output_type"] == "stream":
        return _plain(output["text"])
    data = output.get("data", {})
    if any(mime in data for mime in _LEFT_OUT) or _BOKEH_BANNER in data.get("text/html", ""):
        return ""
    if "text/html" in data:
        return str(data["text/html"])
    if "application/javascript" in data:
        return "<script>{}</script>".format(data["application/javascript"].replace("</script", "<\\/script"))
    if "image/svg+xml" in data:
        return str(data["image/svg+xml"])
    for mime in ("image/png", "image/jpeg", "image/gif"):
        if mime in data:
            width = output.get("metadata", {}).get(mime, {}).get("width")
            size = f' width="{escape(str(width))}"' if width else ""
            return f'<img alt="Figure"{size} src="data:{mime};base64,{escape(data[mime].strip())}">'
    for mime in ("text/markdown", "text/latex"):
        if mime in data:
            return _markdown(data[mime], folder)
    if NOTE in data:
        return _plain(str(data[NOTE].get("text", "")))
    return "" if RESULTS in data else _plain(data.get("text/plain", ""))


def _plain(text: str) -> str:
    return f"<pre>{escape(without_colours(text))}</pre>" if text.strip() else ""
