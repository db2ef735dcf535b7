"""Saving the result of an RF init, and restoring it at later power-ups. Untried on hardware."""

import json
import struct
from pathlib import Path

from drivers.radar.tda2.commands import Command, Event
from drivers.radar.tda2.link import BoardLink
from labcal import InputError
from labcal.files import read_json, write_text

_FORMAT = {"format": "labcal-chip-state", "version": 1}
_TABLE_BYTES, _PHASE_BYTES = 228, 132


def save_state(link: BoardLink, die_ids: dict[int, str], path: Path) -> None:
    def read(device: int, name: str, block_id: int, layout: str) -> list[str]:
        return [link.command(device, Command(name, block_id, struct.pack(layout, n))).hex() for n in range(3)]

    chips = {
        die_id: {
            "tables": read(device, "cal_save", 0x00AB, "<2xH"),
            "phases": read(device, "phase_cal_save", 0x00AC, "<B3x"),
        }
        for device, die_id in die_ids.items()
    }
    write_text(path, json.dumps(_FORMAT | {"chips": chips}, indent=1) + "\n")


def restore_state(link: BoardLink, device: int, die_id: str, path: Path) -> None:
    document = read_json(path)
    try:
        tables, phases = (
            [bytes.fromhex(text) for text in document["chips"][die_id][key]] for key in ("tables", "phases")
        )
        sizes = [len(block) for block in (*tables, *phases)]
        if document | _FORMAT != document or sizes != [_TABLE_BYTES] * 3 + [_PHASE_BYTES] * 3:
            raise ValueError
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{path} is damaged, or was saved from another board. Move it away to save anew."
        ) from None
    for table in tables:
        link.command(device, Command("cal_restore", 0x008B, table))
    link.await_event(device, Event.RF_INIT_DONE)
    for tx, table in enumerate(phases):
        is_last = tx == len(phases) - 1
        link.command(device, Command("phase_cal_restore", 0x008C, bytes([tx, is_last]) + table[2:]))
