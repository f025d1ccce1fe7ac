"""What all explorers share: a state that is the notebook's parameters, figures that follow it, undo and export."""

import json
import shlex
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from functools import cached_property
from html import escape
from itertools import count
from os import PathLike, fspath
from pathlib import Path
from typing import Any, ClassVar

import ipywidgets as widgets
import numpy as np
from bokeh.events import SelectionGeometry
from bokeh.models import LassoSelectTool

from pcal_kernel.errors import InputError, PcalWarning
from pcal_kernel.formats.products import write_text
from pcal_kernel.views.blocks import Block, note
from pcal_kernel.views.columns import Columns, Sources, inside, refresh, sources_of
from pcal_kernel.views.display import interactive, show

NATURAL = {"description_width": "initial"}  # a control's label is never cut short


class Explorer(ABC):
    """Controls and figures for one stage. Without a person at the notebook, it shows the figures alone.

    Args:
        settings: the notebook parameters that the explorer changes, at their starting values.
        given: the notebook's other parameters, which a replay needs too.
    """

    report_name: ClassVar[str]

    def __init__(self, settings: Mapping[str, Any], given: Mapping[str, Any] | None = None) -> None:
        self._states = [dict(settings)]
        self._given = {name: value for name, value in (given or {}).items() if value is not None}
        self._bound: dict[Any, Callable[[], Any]] = {}
        self._sources: Sources = {}
        self._following = False
        self._last_lasso: object = None

    @abstractmethod
    def _view(self) -> tuple[Columns, Block]:
        """The columns to draw and the summary to print, for the present settings."""

    @abstractmethod
    def _figures(self, sources: Sources) -> Any:
        """The bokeh layout, which draws only from `sources`."""

    @abstractmethod
    def _controls(self) -> list[Any]:
        """The widgets above the figures, each tied to the state by `_bind` or `_button`."""

    @property
    def settings(self) -> dict[str, Any]:
        """What has been chosen so far, as keywords for the stage's function."""
        return deepcopy(self._states[-1])

    @property
    def parameters(self) -> dict[str, Any]:
        """The notebook parameters whose report shows the same numbers."""
        return {**self._given, **deepcopy(self._states[-1])}

    def update(self, **changes: Any) -> None:
        """Change settings as the controls do."""
        if (state := self._states[-1] | changes) != self._states[-1]:
            self._states.append(state)
            self._redraw()

    def undo(self) -> None:
        if len(self._states) > 1:
            self._states.pop()
            self._redraw()

    def save_parameters(self, path: str | PathLike[str] | None = None) -> Path:
        """Write `parameters` for `pcal report NAME --params FILE`; by default to a new file in this folder."""
        return write_text(self._json() + "\n", path or new_file(self.report_name, ".json"))

    def _ipython_display_(self) -> None:
        show(self._widget if interactive() else self._figures(sources_of(self._view()[0])))

    def _bind(
        self,
        control: Any,
        name: str = "",
        *,
        read: Callable[[], Any] | None = None,
        write: Callable[[Any], None] | None = None,
    ) -> Any:
        """Tie a control's value to the setting `name`, or else to a `read` and a `write`."""
        self._bound[control] = read or (lambda: self._states[-1][name])
        act = write or (lambda value: self.update(**{name: value}))
        _set(control, self._bound[control]())
        control.observe(lambda change: None if self._following else act(change.new), "value")
        return control

    def _button(self, label: str, act: Callable[[], object]) -> Any:
        def click(_: object) -> None:
            try:
                act()
            except InputError as error:
                self._message.value = note(str(error)).html

        button = widgets.Button(description=label, layout={"width": "auto"})
        button.on_click(click)
        return button

    def _lasso(self, plot: Any, points: Callable[[], Iterable[np.ndarray]], act: Callable[[np.ndarray], None]) -> None:
        """Let a lasso on `plot` call `act` with the indices of the x, y `points` inside it, drawn or not."""

        def caught(event: Any) -> None:
            shape = event.geometry
            if event.final and shape["type"] == "poly":
                outline = [np.array(shape[axis], dtype=float) for axis in "xy"]
                if (seen := [part.tolist() for part in outline]) != self._last_lasso:  # the browser may repeat itself
                    self._last_lasso = seen
                    x, y = points()
                    act(np.flatnonzero(inside(x, y, *outline)))

        if interactive():
            plot.add_tools(tool := LassoSelectTool(continuous=False, renderers=[]))
            plot.toolbar.active_drag = tool
            plot.on_event(SelectionGeometry, caught)

    @cached_property
    def _widget(self) -> Any:
        from pcal_kernel.views.live_figure import LiveFigure

        self._summary, self._message, self._export = widgets.HTML(), widgets.HTML(), widgets.HTML()
        columns, summary = self._view()
        self._sources = sources_of(columns)
        self._live = LiveFigure(self._figures(self._sources), self._sources)
        self._print(summary)
        controls = [*self._controls(), self._button("Undo", self.undo)]
        export = [self._button("Save parameters", self._save), *self._exports()]
        parts = [wrapped(controls), self._summary, self._live, wrapped(export), self._message, self._export]
        return widgets.VBox(parts).add_class("pcal-explorer")

    def _exports(self) -> list[Any]:
        """Further buttons beside "Save parameters"."""
        return []

    def _redraw(self) -> None:
        if not self._sources:
            return
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PcalWarning)
            try:
                columns, summary = self._view()
            except InputError as error:
                columns, summary = {}, note(f"{error} The figures still show the last settings that worked.")
            except Exception as error:  # JupyterLab would put it in a log that nobody has open
                self._message.value = note(f"pcal failed: {error!r}. The log console has the traceback.").html
                raise
        notes = dict.fromkeys(note(str(each.message)).html for each in caught if each.category is PcalWarning)
        self._message.value = "".join(notes)
        with self._live.together():
            refresh(self._sources, columns)
        self._print(summary)
        self._following = True
        try:
            for control, read in self._bound.items():
                _set(control, read())
        finally:
            self._following = False

    def _print(self, summary: Block) -> None:
        self._summary.value = f'<div class="pcal-summary">{summary.html}</div>'
        lines = "\n".join(f"{name} = {value!r}" for name, value in self._states[-1].items())
        self._export.value = f'<p class="pcal-remark">As parameters:</p><pre class="pcal-export">{escape(lines)}</pre>'

    def _save(self) -> None:
        path = self.save_parameters()
        command = f"pcal report {self.report_name} --params {shlex.quote(path.name)}"
        self._message.value = f"Saved. To replay, in the notebook's folder: <code>{escape(command)}</code>"

    def _json(self) -> str:
        lines = [
            f"  {json.dumps(k)}: {json.dumps(v, ensure_ascii=False, default=fspath)}"
            for k, v in self.parameters.items()
        ]
        return "{\n" + ",\n".join(lines) + "\n}"


def _set(control: Any, value: Any) -> None:
    """A dropdown given None would show a blank, not the label of its option None."""
    if value is None and isinstance(control, widgets.Dropdown):
        control.label = next((label for label, option in control.options if option is None), None)
    else:
        control.value = value


def wrapped(controls: Iterable[Any]) -> Any:
    """Controls side by side, on as many lines as they need."""
    return widgets.HBox(list(controls), layout={"flex_flow": "row wrap", "align_items": "center", "grid_gap": "0 8px"})


def dropdown(label: str, options: Any) -> Any:
    return widgets.Dropdown(description=label, options=options, style=NATURAL, layout={"width": "auto"})


def text_box(label: str, example: str = "", width: str = "300px") -> Any:
    """A box that takes effect on Enter, or when it is left."""
    options = {"style": NATURAL, "layout": {"width": width}, "continuous_update": False}
    return widgets.Text(description=label, placeholder=example, **options)


def checkbox(label: str, tooltip: str = "") -> Any:
    return widgets.Checkbox(description=label, tooltip=tooltip or label, indent=False, layout={"width": "auto"})


def new_file(stem: str, suffix: str) -> Path:
    """The first of stem-1, stem-2 and so on that is not yet in the current folder."""
    return next(path for n in count(1) if not (path := Path(f"{stem}-{n}{suffix}")).exists())
