"""The live page's server. It listens on loopback, answers GET for two addresses, and can move nothing."""

import base64
import hashlib
import json
import re
import threading
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, Self

from labcal import Calibration, InputError
from labcal.diagnostics.pan_map import PanMap
from procedures.live.snapshot import Snapshot
from procedures.ui import page_state

_HOST, _LAST_LOOK_S, _SLOW_CLIENT_S = "127.0.0.1", 3.0, 10.0
_PAGE = Path(__file__).with_name("watch.html").read_text(encoding="utf-8")
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(re.split("</?script>", _PAGE)[1].encode()).digest()).decode()
_POLICY = (
    f"default-src 'none'; script-src 'sha256-{_SCRIPT_HASH}'; style-src 'unsafe-inline'; connect-src 'self'; "
    "img-src data:; frame-ancestors 'none'"
)


class Page:
    """Use it in a `with` block. `see`, `progress` and `conclude` say what it is to show."""

    def __init__(self, calibration: Calibration | None = None, port: int = 0) -> None:
        self.calibration, self._lock = calibration, threading.Lock()
        self._state: dict[str, Any] = {
            "activity": "Starting the radar",
            "share": None,
            "snapshot": None,
            "pan": None,
            "result": None,
        }
        self._unseen: Snapshot | None = None
        self._has_viewer, self._is_up_to_date = False, threading.Event()
        try:
            self._server = ThreadingHTTPServer((_HOST, port), _handler_for(self))
        except (OSError, OverflowError) as error:
            raise InputError(f"The page cannot be served on port {port} ({error}). Choose another.") from None
        self.hosts = {f"{name}:{self._server.server_port}" for name in (_HOST, "localhost")}
        self.url = f"http://{_HOST}:{self._server.server_port}/"

    def see(self, snapshot: Snapshot) -> None:
        """The picture is worked out only when a browser asks, so that watching never slows a sweep."""
        self._unseen = snapshot

    def progress(self, activity: str, done: int, total: int) -> None:
        self._state |= {"activity": activity, "share": done / total if total > 1 else None, "result": None}

    def show_map(self, covered: PanMap | None) -> None:
        self._state["pan"] = covered and {"covered": covered.covered.tolist(), "advice": covered.advice()}

    def conclude(self, calibration: Calibration, may_go_on: bool = False) -> None:
        """The page stops asking, unless the work `may_go_on`."""
        result = page_state.of_result(calibration)
        self._state |= {"activity": "Finished", "share": None, "result": result, "may_go_on": may_go_on}

    def state_json(self) -> str:
        with self._lock:
            snapshot, self._unseen, self._has_viewer = self._unseen, None, True
            if snapshot:
                self._state["snapshot"] = page_state.of_snapshot(snapshot, self.calibration)
            return json.dumps(self._state)

    def was_sent(self) -> None:
        self._is_up_to_date.set()

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._has_viewer and self._state["result"]:
            for _look in range(2):  # One may be under way already.
                self._is_up_to_date.clear()
                self._is_up_to_date.wait(_LAST_LOOK_S / 2)
        self._server.shutdown()
        self._server.server_close()


def _handler_for(page: Page) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        timeout = _SLOW_CLIENT_S

        def do_GET(self) -> None:
            # Another site can make a browser come here, but not under this name.
            if self.headers.get("Host") not in page.hosts:
                self.send_error(HTTPStatus.FORBIDDEN)
            elif self.path == "/":
                self._reply("text/html", _PAGE)
            elif self.path == "/state":
                self._reply("application/json", page.state_json())
                page.was_sent()
            else:
                self.send_error(HTTPStatus.NOT_FOUND)

        def _reply(self, kind: str, text: str) -> None:
            headers = {
                "Content-Type": f"{kind}; charset=utf-8",
                "Content-Length": str(len(body := text.encode())),
                "Content-Security-Policy": _POLICY,
                "X-Content-Type-Options": "nosniff",
                "Cache-Control": "no-store",
            }
            with suppress(ConnectionError):  # The tab was closed.
                self.send_response(HTTPStatus.OK)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            """Requests are not worth a line on the terminal."""

    return Handler
