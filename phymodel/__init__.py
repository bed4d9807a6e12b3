"""LoRa frame error rates that agree with the waveform."""

from phymodel._airtime import airtime, payload_symbols
from phymodel._version import __version__

__all__ = ["__version__", "airtime", "payload_symbols"]
