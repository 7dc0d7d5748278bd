"""The groups side by side, each at its own pace, as a GIF and as an MP4."""

import io
import math
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from distpf.errors import DistpfError
from distpf.figures.fonts import legible
from distpf.figures.montage import whole_views
from distpf.figures.style import new_figure, wrapped
from distpf.study.groups import Ensemble

_PANELS, _FRAMES = 6, 60


def pictures(groups: Sequence[Ensemble]) -> list[Image.Image]:
    """Empty if nothing would move."""
    views = whole_views(groups)[:_PANELS]
    count = min(_FRAMES, max((len(view.frames) for view in views), default=0))
    if count < 2:
        return []
    columns = len(views) if len(views) <= 3 else math.ceil(len(views) / 2)
    rows = math.ceil(len(views) / columns)
    width = 9 if len(views) == len(views[0].axes) == 1 else 4.6 * columns
    figure = new_figure(width, rows * (3 * max(view.aspect for view in views) + 1.3), dpi=100)
    canvas = FigureCanvasAgg(figure)
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(views))]

    drawn = []
    for progress in np.linspace(0, 1, count):
        for view, ax in zip(views, panels, strict=True):
            frame = view.frames[round(progress * (len(view.frames) - 1))]
            ax.clear()
            view.draw(ax, frame, key=True, pixels=400)
            ax.set_title(f"{wrapped(view.title, 40)}\n{view.moment(frame, ' ')}", fontsize="medium")
        legible(figure)
        canvas.draw()
        figure.set_layout_engine("none")  # the first frame's layout stays, so that nothing jitters
        drawn.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    return drawn


def gif(drawn: list[Image.Image]) -> bytes:
    first, *others = (picture.quantize() for picture in drawn)
    pauses = [_pause(drawn)] * len(others) + [1500]
    first.save(file := io.BytesIO(), "GIF", save_all=True, append_images=others, duration=pauses, loop=0)
    return file.getvalue()


def find_ffmpeg() -> str | None:
    """It is no dependency, because its H.264 encoder is under the GPL."""
    with suppress(ImportError, RuntimeError):
        import imageio_ffmpeg

        return str(imageio_ffmpeg.get_ffmpeg_exe())
    return shutil.which("ffmpeg")


def mp4(drawn: list[Image.Image], ffmpeg: str) -> bytes:
    """With even sides, 4:2:0 colour and 25 frames a second, which is what every player takes."""
    with tempfile.TemporaryDirectory() as folder:
        for place, picture in enumerate([*drawn, drawn[-1]]):
            picture.save(Path(folder, f"{place}.ppm"))
        options = (
            f"-nostdin -v error -framerate 1000/{_pause(drawn)} -i %d.ppm -r 25 -pix_fmt yuv420p -q:v 2 "
            "-vf crop=trunc(iw/2)*2:trunc(ih/2)*2 -movflags +faststart film.mp4"
        )
        done = subprocess.run([ffmpeg, *options.split()], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise DistpfError(f"{ffmpeg} made no MP4: {done.stderr.strip()}; --no-animation leaves it out")
        return Path(folder, "film.mp4").read_bytes()


def _pause(drawn: list[Image.Image]) -> int:
    """In milliseconds."""
    return max(100, min(600, 5000 // len(drawn)))
