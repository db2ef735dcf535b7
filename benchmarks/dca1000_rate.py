"""The DCA1000 receiver at 300 Mbit/s for 10 s, on loopback: python -m benchmarks.dca1000_rate

One process sends, and one thread of another receives.
"""

import multiprocessing
import struct
import tempfile
import time
from pathlib import Path

from drivers.radar.dca1000.card import bound
from drivers.radar.dca1000.receiver import Receiver, Recording

HOST = "127.0.0.1"
BITS_PER_S = 300e6
SECONDS = 10
PAYLOAD_BYTES = 1456
PACKETS_PER_FRAME = 90
PACKET_S = 8 * PAYLOAD_BYTES / BITS_PER_S
N_FRAMES = round(SECONDS / PACKET_S / PACKETS_PER_FRAME)


def send(link, port):
    payload, started_s = b"\1" * PAYLOAD_BYTES, time.perf_counter()
    for number in range(N_FRAMES * PACKETS_PER_FRAME):
        while time.perf_counter() < started_s + number * PACKET_S:
            pass
        link.sendto(struct.pack("<IIH", number + 1, number * PAYLOAD_BYTES, 0) + payload, (HOST, port))
    print(f"sent at {BITS_PER_S * number * PACKET_S / (time.perf_counter() - started_s) / 1e6:.0f} Mbit/s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, bound(HOST, 0) as card, bound(HOST, 0) as own:
        recording = Recording(Path(folder, "adc_data.bin"), N_FRAMES, PACKETS_PER_FRAME * PAYLOAD_BYTES)
        receiver = Receiver(own, card.getsockname(), recording)
        sender = multiprocessing.get_context("spawn").Process(target=send, args=(card, own.getsockname()[1]))
        sender.start()
        sender.join()
        receiver.is_done(1)
        receiver.stop()
        lost = (recording.size - recording.n_bytes) // PAYLOAD_BYTES
        print(f"lost {lost} of {N_FRAMES * PACKETS_PER_FRAME} packets, in {len(recording.close())} frames")
