"""The board's SSH server: root with no password, an `ssh-rsa` key, no SFTP, and a few BusyBox commands."""

import asyncio
import hashlib
import shlex
import threading
from concurrent.futures import wait
from contextlib import suppress
from typing import Any

import asyncssh

from sim_devices.servers.capture_board import CaptureBoard
from sim_devices.servers.loopback import HOST

# As timed on a real board, whose link ran at 100 Mbit/s.
_BYTES_PER_S, _CHUNK_BYTES = 6.4e6, 2**19
_ROOT_BYTES = 1500 * 10**6


class _RootWithoutPassword(asyncssh.SSHServer):
    def begin_auth(self, username: str) -> bool:
        return username != "root"


def _df(device: str, total_bytes: int, free_bytes: int, mount: str) -> bytes:
    total, free = total_bytes // 1024, free_bytes // 1024
    row = f"{device} {total} {total - free} {free} {100 - 100 * free // total}% {mount}"
    return f"Filesystem 1K-blocks Used Available Use% Mounted on\n{row}\n".encode()


class SshServer:
    """The commands are interpreted here, on the simulated SSD alone: no shell ever runs."""

    def __init__(self, board: CaptureBoard) -> None:
        self._board = board
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        # Not run from this thread, which in a notebook has a loop of its own.
        self._listener = asyncio.run_coroutine_threadsafe(self._listen(), self._loop).result()
        self.port = self._listener.get_port()

    async def _listen(self) -> asyncssh.SSHAcceptor:
        return await asyncssh.listen(
            HOST,
            0,
            server_factory=_RootWithoutPassword,
            server_host_keys=[asyncssh.generate_private_key("ssh-rsa", key_size=1024)],
            signature_algs=["ssh-rsa"],
            process_factory=self._serve,
            encoding=None,
            config=None,
        )

    async def _serve(self, process: "asyncssh.SSHServerProcess[Any]") -> None:
        with suppress(asyncssh.Error, ConnectionError):
            try:
                output = self._execute(shlex.split(process.command or ""))
            except (OSError, ValueError, KeyError) as error:
                process.stderr.write(f"{process.command}: {type(error).__name__}\n".encode())
                process.exit(1)
                return
            clock, started_s = self._board.clock, self._board.clock.now()
            for start in range(0, len(output), _CHUNK_BYTES):
                chunk = output[start : start + _CHUNK_BYTES]
                if clock.realistic:
                    await asyncio.sleep(started_s + (start + len(chunk)) / _BYTES_PER_S - clock.now())
                process.stdout.write(chunk)
                await process.stdout.drain()
            process.exit(0)

    def _execute(self, words: list[str]) -> bytes:
        local = self._board.local_path
        match words:
            case [*command, "|", "md5sum"]:
                return f"{hashlib.md5(self._read(command), usedforsecurity=False).hexdigest()}  -\n".encode()
            case ["ls", "-1", directory]:
                return "".join(f"{entry.name}\n" for entry in local(directory).iterdir()).encode()
            case ["df", "-k", "/opt/vision_sdk"]:
                return _df("/dev/root", _ROOT_BYTES, self._board.root_free_bytes, "/")
            case ["df", "-k", directory]:
                return _df("/dev/nvme0n1p1", self._board.ssd_bytes, self._board.free_bytes(), directory)
            case ["dd", "if=/dev/null", output, "bs=1", seek]:
                self._board.truncate(output.removeprefix("of="), int(seek.removeprefix("seek=")))
            case ["rm", "-f", *paths]:
                for path in paths:
                    local(path).unlink(missing_ok=True)
            case ["rmdir", directory]:
                local(directory).rmdir()
            case _:
                data = self._read(words)
                return (
                    data[: len(data) // 2]
                    if words[0] == "dd" and self._board.faults.strikes("cut_transfer")
                    else data
                )
        return b""

    def _read(self, words: list[str]) -> bytes:
        match words:
            case ["cat", path]:
                return self._board.local_path(path).read_bytes()
            case ["dd", *operands]:
                options = dict(operand.partition("=")[::2] for operand in operands)
                with (source := self._board.local_path(options["if"])).open("rb") as file:
                    return file.read(min(int(options["bs"]) * int(options["count"]), source.stat().st_size))
        raise ValueError("not found")

    async def _shut_down(self) -> None:
        """A task that is left waiting, as Windows's listener is, complains when it is collected."""
        self._listener.close()
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def close(self) -> None:
        wait([asyncio.run_coroutine_threadsafe(self._shut_down(), self._loop)], 10)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join(10)
        self._loop.close()
