"""An animation that a notebook shows and that saves as a GIF. Importing it imports Matplotlib."""

import base64
import tempfile
from pathlib import Path
from typing import Any

from matplotlib import pyplot
from matplotlib.animation import FuncAnimation, writers

from redxr.core.arguments import shown

_BY_PILLOW = (".gif", ".webp", ".apng")


class Movie(FuncAnimation):
    """A Matplotlib animation that needs no other program for a GIF."""

    def __init__(self, ax: Any, *args: Any, is_own_figure: bool, **options: Any) -> None:
        self.ax = ax
        self.figure = ax.get_figure(root=True)
        self._is_own_figure = is_own_figure
        super().__init__(self.figure, *args, **options)

    def save(self, filename: Any, writer: Any = None, *args: Any, **options: Any) -> None:
        """Save as Matplotlib does, choosing the writer that the file's suffix needs."""
        path = Path(filename).expanduser()
        if writer is None and path.suffix.lower() in _BY_PILLOW:
            writer = "pillow"
        elif writer is None and path.suffix.lower() == ".html":
            writer = "html"
        elif writer is None and not writers.is_available(pyplot.rcParams["animation.writer"]):
            raise ValueError(
                f"filename={shown(str(filename))} is no GIF; give a name that ends in .gif, or "
                "for a video such as .mp4, install the program ffmpeg"
            )
        if not path.parent.is_dir():  # which would be noticed only after the last frame
            raise FileNotFoundError(f"filename={shown(str(filename))} is in no folder; make that")
        engine = self.figure.get_layout_engine()
        self.figure.draw_without_rendering()
        self.figure.set_layout_engine("none")  # laying out each frame is slow, and makes it shake
        try:
            super().save(path, writer, *args, **options)
        finally:
            self.figure.set_layout_engine(engine or "none")

    def _repr_html_(self) -> str:
        """Return the HTML that Matplotlib's settings ask for, or else an embedded GIF."""
        chosen = super()._repr_html_()
        if chosen is None:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "movie.gif"
                self.save(path, dpi=80)
                data = base64.b64encode(path.read_bytes()).decode()
            chosen = f'<img alt="An animation" src="data:image/gif;base64,{data}">'
        if self._is_own_figure:  # or the notebook would show a still of it too
            pyplot.close(self.figure)
        return chosen
