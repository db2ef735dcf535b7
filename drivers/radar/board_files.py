"""Copying captures from the board's SSD, with plain commands over SSH: its old dropbear has no SFTP."""

import asyncio
import hashlib
import re
import shlex
import struct
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.formats.captures.cascade import CASCADE_FILE
from drivers.formats.captures.cascade_index import MAX_INDEX_BYTES
from labcal import DeviceError, InputError
from labcal.files import atomic_path, read_text, write_text

if TYPE_CHECKING:
    from asyncssh import SSHClientConnection, SSHKey

BOARD_ROOT = "/mnt/ssd"
_BLOCK_BYTES = 65_536
_MAX_FILE_BYTES = 2**31


def check_capture_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}", name):
        raise InputError(f"The capture name {name!r} must be up to 100 letters, digits, '_', '-' or '.'.")
    return name


@dataclass(frozen=True, kw_only=True)
class BoardFiles:
    """The board's host key is stored in `known_hosts` at first contact, and must match from then on."""

    host: str
    known_hosts: Path
    port: int = 22
    user: str = "root"
    password: str = field(default="", repr=False)
    key_file: Path | None = None
    root: str = BOARD_ROOT
    delete_after_copy: bool = False
    timeout_s: float = 20.0

    def fetch(self, name: str, folder: Path) -> None:
        """Copy each index, and as much of each data file as its index calls valid."""
        work = self._fetch(f"{self.root}/{check_capture_name(name)}", folder)
        with ThreadPoolExecutor(1) as thread:  # The caller, a notebook say, may have an event loop running.
            thread.submit(asyncio.run, work).result()

    async def _fetch(self, directory: str, folder: Path) -> None:
        import asyncssh

        try:
            async with await self._connect() as connection:
                listing = bytearray()
                await self._run(connection, f"ls -1 {shlex.quote(directory)}", listing.extend, 2**20)
                names = sorted(filter(CASCADE_FILE.fullmatch, listing.decode("latin-1").split()))
                folder.mkdir(parents=True, exist_ok=True)
                copied = [index for index in names if index.endswith("idx.bin")]
                for index in list(copied):
                    await self._copy(connection, f"{directory}/{index}", folder / index, None)
                    if (data := index.replace("idx.bin", "data.bin")) in names:
                        await self._copy(
                            connection, f"{directory}/{data}", folder / data, _valid_bytes(folder / index)
                        )
                        copied.append(data)
                if self.delete_after_copy and copied and sorted(copied) == names:
                    paths = shlex.join(f"{directory}/{name}" for name in copied)
                    await self._run(connection, f"rm -f {paths}", listing.extend, 2**20)
                    await connection.run(f"rmdir {shlex.quote(directory)}", timeout=self.timeout_s)
        except (asyncssh.Error, ConnectionError, TimeoutError) as error:
            raise self._failure(f"broke off ({str(error) or 'no answer'})") from None

    async def _connect(self) -> "SSHClientConnection":
        import asyncssh

        check_host_key = self._check_host_key

        class Client(asyncssh.SSHClient):
            def validate_host_public_key(self, host: str, addr: str, port: int, key: "SSHKey") -> bool:
                check_host_key(key.export_public_key().decode().split()[:2])
                return True

        try:
            return await asyncssh.connect(
                self.host,
                self.port,
                username=self.user,
                password=self.password,
                client_keys=[str(self.key_file)] if self.key_file else None,
                client_factory=Client,
                known_hosts=([], [], []),
                server_host_key_algs=["ssh-ed25519", "ecdsa-sha2-nistp256", "rsa-sha2-256", "ssh-rsa"],
                kex_algs="+diffie-hellman-group14-sha1,diffie-hellman-group1-sha1",
                config=None,
                agent_path=None,
                connect_timeout=self.timeout_s,
            )
        except (OSError, asyncssh.KeyImportError) as error:
            raise self._failure(f"could not start ({str(error) or 'no answer'})") from None

    def _check_host_key(self, key: list[str]) -> None:
        label = self.host if self.port == 22 else f"[{self.host}]:{self.port}"
        lines = read_text(self.known_hosts).splitlines() if self.known_hosts.exists() else []
        known = [line.split()[1:3] for line in lines if line.split()[:1] == [label]]
        if not known:
            write_text(self.known_hosts, "\n".join([*lines, " ".join([label, *key]), ""]), overwrite=True)
        elif key not in known:
            raise DeviceError(
                f"The SSH host key of {label} is not the one remembered. "
                f"If you changed or reflashed the board, delete its line from {self.known_hosts}."
            )

    async def _copy(
        self, connection: "SSHClientConnection", remote: str, local: Path, n_bytes: int | None
    ) -> None:
        command, limit = f"cat {shlex.quote(remote)}", MAX_INDEX_BYTES
        if n_bytes is not None:  # Every BusyBox has dd; not every one has head -c.
            n_blocks = -(-n_bytes // _BLOCK_BYTES)
            command, limit = (
                f"dd {shlex.quote(f'if={remote}')} bs={_BLOCK_BYTES} count={n_blocks}",
                n_blocks * _BLOCK_BYTES,
            )
        digest = hashlib.md5(usedforsecurity=False)
        with atomic_path(local, overwrite=True) as scratch, scratch.open("wb") as file:

            def keep(chunk: bytes) -> None:
                digest.update(chunk)
                file.write(chunk)

            if (size := await self._run(connection, command, keep, limit)) < (n_bytes or 0):
                raise self._failure(f"was cut short: {size} of {n_bytes} bytes of {local.name}")
            file.truncate(n_bytes)
            if self.delete_after_copy:
                answer = bytearray()
                await self._run(connection, f"{command} | md5sum", answer.extend, 1024, patience=10)
                if not answer.startswith(digest.hexdigest().encode()):
                    raise self._failure(
                        f"gave a {local.name} that differs from the board's, so nothing was deleted"
                    )

    async def _run(
        self,
        connection: "SSHClientConnection",
        command: str,
        sink: Callable[[bytes], object],
        limit: int,
        patience: int = 1,
    ) -> int:
        """Stream a command's output to `sink`; return its size. The deadline is on silence, not on length."""
        timeout_s, size = patience * self.timeout_s, 0
        process = await asyncio.wait_for(connection.create_process(command, encoding=None), timeout_s)
        while chunk := await asyncio.wait_for(process.stdout.read(2**20), timeout_s):
            if (size := size + len(chunk)) > limit:
                raise self._failure(f"got more than {limit} bytes from {command!r}")
            sink(chunk)
        result = await process.wait(timeout=timeout_s)
        if result.exit_status != 0:
            raise self._failure(f"failed in {command!r}: {result.stderr!r:.200}")
        return size

    def _failure(self, what: str) -> DeviceError:
        return DeviceError(
            f"The copy from {self.user}@{self.host}:{self.port} {what}. "
            "Check the network cable; SSH answers about a minute after power-on."
        )


def _valid_bytes(index: Path) -> int:
    with index.open("rb") as file:
        header = file.read(24)
    return min(struct.unpack("<16xQ", header)[0], _MAX_FILE_BYTES) if len(header) == 24 else 0
