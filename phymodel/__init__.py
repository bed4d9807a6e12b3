"""The error rates of LoRa frames under noise and interference, for network simulators.

The model is that of Afisiadis, Li, Burg and Balatsoukas-Stimming, "On the Advantage of Coherent
LoRa Detection in the Presence of Interference", which the docstrings cite as Afisiadis et al.

- `fer` is the paper's frame error rate, for the coherent and for the non-coherent receiver.
- `frame_fer` extends it to any number of interferers, and `per` adds error correction.
- `GatewayRadio` and `NodeRadio` take the place of a simulator's collision rule.
- `simulate_fer` and its like check these numbers by simulating every sample.
- `transmit` and `receive` make and decode waveforms.

>>> import phymodel
>>> round(phymodel.fer(sf=7, snr_db=-8, sir_db=3, n_symbols=20, receiver="coherent"), 2)
0.06
"""

from typing import TYPE_CHECKING

from phymodel._version import __version__
from phymodel.runtime.imports import lazy_attributes

if TYPE_CHECKING:
    from phymodel._airtime import airtime, payload_symbols
    from phymodel._awgn import awgn_ser
    from phymodel._codec import decode, encode
    from phymodel._gateway.node import NodeRadio
    from phymodel._gateway.radio import GatewayRadio
    from phymodel._gateway.receivers import load_chip
    from phymodel._interferers import Interferer
    from phymodel._modem.receiver import Received, receive
    from phymodel._modem.transmitter import Burst, transmit
    from phymodel._tables import (
        Tables,
        average_fer,
        fer,
        frame_fer,
        frame_fer_batch,
        load_tables,
        per,
        per_batch,
        required_snr,
        sensitivity_snr,
        ser,
        transmission_fer,
        transmission_per,
    )
    from phymodel._transmissions import Transmission
    from phymodel._waveform.counting import (
        FrameCount,
        simulate_batch,
        simulate_fer,
        simulate_frame_fer,
        simulate_per,
        simulate_per_batch,
    )
    from phymodel._waveform.transmissions import simulate_transmission_per
else:
    __getattr__, __dir__ = lazy_attributes(
        __name__,
        {
            "_airtime": ("airtime", "payload_symbols"),
            "_awgn": ("awgn_ser",),
            "_codec": ("decode", "encode"),
            "_gateway.node": ("NodeRadio",),
            "_gateway.radio": ("GatewayRadio",),
            "_gateway.receivers": ("load_chip",),
            "_interferers": ("Interferer",),
            "_modem.receiver": ("Received", "receive"),
            "_modem.transmitter": ("Burst", "transmit"),
            "_tables": (
                "Tables",
                "average_fer",
                "fer",
                "frame_fer",
                "frame_fer_batch",
                "load_tables",
                "per",
                "per_batch",
                "required_snr",
                "sensitivity_snr",
                "ser",
                "transmission_fer",
                "transmission_per",
            ),
            "_transmissions": ("Transmission",),
            "_waveform.counting": (
                "FrameCount",
                "simulate_batch",
                "simulate_fer",
                "simulate_frame_fer",
                "simulate_per",
                "simulate_per_batch",
            ),
            "_waveform.transmissions": ("simulate_transmission_per",),
        },
    )

__all__ = [
    "Burst",
    "FrameCount",
    "GatewayRadio",
    "Interferer",
    "NodeRadio",
    "Received",
    "Tables",
    "Transmission",
    "__version__",
    "airtime",
    "average_fer",
    "awgn_ser",
    "decode",
    "encode",
    "fer",
    "frame_fer",
    "frame_fer_batch",
    "load_chip",
    "load_tables",
    "payload_symbols",
    "per",
    "per_batch",
    "receive",
    "required_snr",
    "sensitivity_snr",
    "ser",
    "simulate_batch",
    "simulate_fer",
    "simulate_frame_fer",
    "simulate_per",
    "simulate_per_batch",
    "simulate_transmission_per",
    "transmission_fer",
    "transmission_per",
    "transmit",
]
