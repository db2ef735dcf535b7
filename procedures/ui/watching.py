"""Showing the bench in a browser."""

import os
import sys
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from drivers import Radar
from labcal import Calibration
from procedures.bench.derived_settings import array_of, waveform_of
from procedures.bench.file import Bench
from procedures.bench.simulation import after_restart
from procedures.live.station import open_station
from procedures.progress import Progress, log
from procedures.ui.page_server import Page

_PAUSE_S = 0.3


@contextmanager
def open_page(
    calibration: Calibration | None = None, port: int = 0, in_browser: bool = True
) -> Iterator[Page]:
    with Page(calibration, port) as page:
        log.warning("The live page is at %s", page.url)
        # On a Linux machine with no desktop, a text browser would take over the terminal.
        has_desktop = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & set(os.environ)
        if in_browser and has_desktop:
            threading.Thread(target=webbrowser.open, args=(page.url,), daemon=True).start()
        yield page


def also_on(page: Page | None, progress: Progress) -> Progress:
    def both(activity: str, done: int, total: int) -> None:
        progress(activity, done, total)
        if page:
            page.progress(activity, done, total)

    return both


def watch(
    bench: Bench,
    calibration: Calibration | None = None,
    *,
    port: int = 0,
    in_browser: bool = True,
    until: threading.Event | None = None,
    radar: Radar | None = None,
) -> None:
    """Serve the live page on loopback, and record over and over, until Ctrl-C or `until`.

    The rail stays still.
    """
    until = until or threading.Event()
    if calibration:  # Refuses one that does not suit this board, before the radar is touched.
        chirp = waveform_of(bench).chirp
        calibration.apply(np.ones((*array_of(bench).shape, chirp.n_samples), np.complex64), chirp)
    # These captures are thrown away, and would soon fill the capture board's disk.
    looking = bench.changed({"calibration": {"method": "none"}, "radar": {"delete_after_copy": True}})
    with (
        open_page(calibration, port, in_browser) as page,
        open_station(after_restart(looking), radar, watcher=page.see) as station,
    ):
        station.bring_up()
        page.progress("Watching", 0, 1)
        while not until.wait(_PAUSE_S):
            _, checks, average = station.look(attempts=1)
            page.progress("Watching" if average else f"No picture. {checks[0]}", 0, 1)
