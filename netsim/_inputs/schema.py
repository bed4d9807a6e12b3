"""The keys of a scenario, with their defaults and ranges. docs/scenarios.md explains each."""

import math
import re
from typing import Annotated, Any, Literal, TypeGuard

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from pydantic_core import PydanticCustomError

from netsim._lorawan.regions import REGIONS, LongSf, Sf, region_named
from phymodel.gateway import RECEIVER_NAMES

FORMAT_VERSION = 1
MAX_DEVICES = 1_000_000
MAX_GATEWAYS = 2_000
MAX_PATHS = 400_000_000
MAX_UPLINKS = 2_000_000_000
MAX_GROUPS = 100
MAX_CHANNELS = 128
MAX_PAYLOAD_BYTES = 242
MAX_DURATION_S = 1e9
MAX_PERIOD_S = 1e12
MAX_SEED = 2**62
BUILT_IN_RECEIVERS = (*RECEIVER_NAMES, "capture", "aloha", "energy_goursaud", "energy_croce")


def _whole(value: Any) -> Any:
    """Let 7.0 pass as 7."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def plain_word(value: Any) -> Any:
    """Spell a word as the schema does: `Okumura-Hata` gives okumura_hata, `non-coherent` gives
    noncoherent, and `CR4/5` gives 4/5.
    """
    if not isinstance(value, str):
        return _whole(value)
    return re.sub(r"(?<=^non)_|^cr_?(?=4/)", "", re.sub(r"[-\s]+", "_", value.strip().lower()))


def _upper(value: Any) -> Any:
    return re.sub(r"[-_\s]", "", value.upper()) if isinstance(value, str) else value


def _region(value: Any) -> str:
    if name := isinstance(value, str) and region_named(value):
        return name
    raise PydanticCustomError("region", "must be one of {names}", {"names": ", ".join(REGIONS)})


def is_chip_file(value: Any) -> TypeGuard[str]:
    """Whether a receiver is given as the path of a user's own chip."""
    return isinstance(value, str) and value.lower().endswith(".csv")


def _receiver(value: Any, names: tuple[str, ...]) -> str:
    if is_chip_file(value):
        return value
    for name in names:
        if isinstance(value, str) and plain_word(value) == plain_word(name):
            return name
    rule = "must be one of {names}, or a chip's .csv file"
    raise PydanticCustomError("receiver", rule, {"names": ", ".join(names)})


def _gateway_receiver(value: Any) -> str:
    return _receiver(value, BUILT_IN_RECEIVERS)


def _device_receiver(value: Any) -> str:
    """Check a device's receiver. It cannot be coherent, since no key gives it a phase error."""
    return _receiver(value, tuple(name for name in RECEIVER_NAMES if name != "coherent"))


_AnyCase = BeforeValidator(plain_word)
_Whole = Annotated[int, BeforeValidator(_whole)]
_Channels = Annotated[list[float], Field(min_length=1, max_length=MAX_CHANNELS)]
_Receiver = Annotated[str, BeforeValidator(_gateway_receiver)]
_Synchronisation = Annotated[Literal["ideal", "single", "parallel"], _AnyCase]


class Section(BaseModel):
    """A table of the scenario's file. It is frozen, and refuses unknown keys and wrong types."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Radio(Section):
    region: Annotated[str, BeforeValidator(_region)] = "EU868"
    channels_mhz: _Channels | None = None
    duty_cycle: bool = True
    duty_cycle_rule: Annotated[Literal["silence", "budget"], _AnyCase] = "silence"
    dwell_time: bool | None = None
    coding_rate: Annotated[Literal["4/5", "4/6", "4/7", "4/8"], _AnyCase] = "4/5"
    adr_margin_db: float = Field(default=10.0, ge=-20, le=50)
    rx1_delay_s: _Whole = Field(default=1, ge=1, le=15)
    rx2_sf: Annotated[LongSf, _AnyCase] | None = None
    rx2_mhz: float | None = None
    answer_repeats: bool = True


class Listing(Section):
    """The keys that name a list of gateways or devices, and say how to read it."""

    file: str | None = None
    crs: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: dict[str, str] | None = None
    skip_unplaced: bool = False
    within: dict[str, float] | None = None


class Devices(Listing):
    count: _Whole = Field(default=1000, ge=0, le=MAX_DEVICES)
    growth: float = Field(default=1.0, ge=0, le=MAX_DEVICES)
    placement: Annotated[Literal["disc", "around_gateways"], _AnyCase] = "disc"
    centre: dict[str, float] | None = None
    radius_m: float = Field(default=2000.0, ge=0, le=1e6)
    inner_radius_m: float = Field(default=0.0, ge=0, le=1e6)
    traffic: Annotated[Literal["poisson", "periodic"], _AnyCase] = "poisson"
    period_s: float = Field(default=600.0, ge=0.01, le=MAX_PERIOD_S)
    jitter_s: float = Field(default=0.0, ge=0)
    when_busy: Annotated[Literal["defer", "drop"], _AnyCase] = "defer"
    payload_bytes: _Whole = Field(default=9, ge=0, le=MAX_PAYLOAD_BYTES)
    confirmed: bool = False
    retries: _Whole = Field(default=7, ge=0, le=15)
    nb_trans: Annotated[
        Literal[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, "adr"], _AnyCase
    ] = 1
    sf: Annotated[Literal[Sf, "link_budget", "adr"], _AnyCase] = 7
    initial_sf: Annotated[Literal[Sf, "link_budget", "slowest"], _AnyCase] = "slowest"
    min_sf: Annotated[Sf, _AnyCase] = 7
    max_sf: Annotated[Sf, _AnyCase] = 12
    link_margin_db: float = Field(default=5.0, ge=-20, le=50)
    bandwidth_khz: Annotated[Literal[125, 250, 500], _AnyCase] = 125
    channels_mhz: _Channels | None = None
    power_dbm: float = Field(default=14.0, ge=-30, le=30)
    extra_loss_db: float = Field(default=0.0, ge=-50, le=200)
    crystal_ppm: float = Field(default=10.0, ge=0, le=100)
    noise_figure_db: float = Field(default=6.0, ge=0, le=50)
    receiver: Annotated[str, BeforeValidator(_device_receiver)] = "noncoherent"
    device_class: Annotated[Literal["A", "C"], BeforeValidator(_upper)] = "A"
    downlink_period_s: float | None = Field(default=None, ge=1, le=MAX_PERIOD_S)
    downlink_bytes: _Whole = Field(default=9, ge=0, le=MAX_PAYLOAD_BYTES)

    @property
    def has_downlinks(self) -> bool:
        """Whether anything is sent to these devices: an ACK, an ADR command or a message."""
        return self.confirmed or self.sf == "adr" or bool(self.downlink_period_s)


class Group(Devices):
    """A table [groups.NAME]. `Settings.device_groups` fills in what it inherits."""

    share: float = Field(default=1.0, ge=0, le=1)


class Hardware(Section):
    """The numeric keys that a listed gateway may also have of its own.

    The defaults of the pools of demodulators do not hold for a chip that has other pools.
    """

    phase_std_rad: float = Field(default=0.0, ge=0, le=0.4)
    noise_figure_db: float = Field(default=6.0, ge=0, le=50)
    demodulators: _Whole = Field(default=8, ge=1, le=10**12)
    extra_demodulators: _Whole = Field(default=0, ge=0, le=10**12)
    wide_demodulators: _Whole = Field(default=1, ge=1, le=10**12)
    antenna_gain_db: float = Field(default=0.0, ge=-50, le=50)
    height_m: float = Field(default=30.0, ge=1, le=1000)


class Site(Hardware):
    """All the keys that a listed gateway may have of its own."""

    receiver: _Receiver | None = None
    synchronisation: _Synchronisation | None = None


COORDINATES = ("latitude", "longitude", "x_m", "y_m")
_DEVICE_SETTINGS = ("sf", "dr", "period_s", "payload_bytes", "power_dbm", "extra_loss_db")
COLUMNS = {
    "gateways": (*COORDINATES, "name", *Site.model_fields),
    "devices": (*COORDINATES, "name", *_DEVICE_SETTINGS),
}
"""What a column may mean in each kind of list."""


class Gateways(Listing, Hardware):
    count: _Whole = Field(default=1, ge=1, le=MAX_GATEWAYS)
    radius_m: float | None = Field(default=None, ge=0, le=1e6)
    sites: list[dict[str, Any]] | None = Field(default=None, min_length=1, max_length=MAX_GATEWAYS)
    without: list[str] | None = None
    power_dbm: float | None = Field(default=None, ge=-30, le=36)
    rx2_power_dbm: float | None = Field(default=None, ge=-30, le=36)
    duty_cycle: bool | None = None


class Propagation(Section):
    model: Annotated[Literal["log_distance", "okumura_hata", "fixed_snr", "measured"], _AnyCase] = (
        "log_distance"
    )
    file: str | None = None
    exponent: float = Field(default=3.76, ge=1, le=10)
    reference_loss_db: float = Field(default=7.7, ge=-100, le=300)
    reference_m: float = Field(default=1.0, ge=0.001, le=1e6)
    environment: Annotated[Literal["large_city", "urban", "suburban", "rural"], _AnyCase] = "urban"
    device_height_m: float = Field(default=1.5, ge=1, le=10)
    snr_db: float = Field(default=10.0, ge=-100, le=200)
    spread_db: float = Field(default=0.0, ge=0, le=50)
    shadowing_db: float = Field(default=0.0, ge=0, le=50)
    fading: Annotated[Literal["none", "rayleigh", "rician"], _AnyCase] = "none"
    rician_k_db: float = Field(default=6.0, ge=-50, le=50)
    channel_spread_db: float = Field(default=0.0, ge=0, le=20)
    frame_spread_db: float = Field(default=0.0, ge=0, le=20)

    @property
    def scattered(self) -> float:
        """The share of the power that fades: 0 with no fading, 1 for Rayleigh fading, and 1 / (1 +
        K) for Rician fading.
        """
        rician = 1 / (1 + 10 ** (self.rician_k_db / 10))
        return {"none": 0.0, "rayleigh": 1.0, "rician": rician}[self.fading]

    @property
    def by_frame_db(self) -> float:
        """The standard deviation of the sum of the normal terms that are drawn for each frame."""
        spread_db = self.spread_db if self.model == "fixed_snr" else 0.0
        return math.hypot(self.frame_spread_db, spread_db)

    @property
    def by_frame_and_channel_db(self) -> float:
        """The standard deviation of those terms together with that of the link's channel."""
        return math.hypot(self.by_frame_db, self.channel_spread_db)


class ReceptionSettings(Section):
    method: Annotated[Literal["tables", "waveform"], _AnyCase] = "tables"
    tables: str | None = None
    decoding: bool = True
    synchronisation: _Synchronisation = "ideal"
    takeover_symbols: float = Field(default=5.0, ge=0, le=32)
    sync_symbols: _Whole = Field(default=0, ge=0, le=12)
    detection_margin_db: float = Field(default=6.0, ge=0, le=20)


class Energy(Section):
    chip: Annotated[Literal["sx1276", "sx1261"], _AnyCase] = "sx1276"
    supply_v: float = Field(default=3.3, ge=0.1, le=50)
    tx_dbm: list[float] | None = Field(default=None, min_length=1, max_length=64)
    tx_ma: list[Annotated[float, Field(ge=0, le=1e4)]] | None = Field(default=None, min_length=1)
    rx_ma: float | None = Field(default=None, ge=0, le=1e4)
    sleep_ua: float | None = Field(default=None, ge=0, le=1e7)
    antenna_gain_db: float | None = Field(default=None, ge=-50, le=50)
    battery_mah: float | None = Field(default=None, gt=0, le=1e9)
    other_ua: float = Field(default=0.0, ge=0, le=1e7)


class Settings(Section):
    """A whole scenario, with one value for each key."""

    format_version: _Whole = Field(default=FORMAT_VERSION, ge=1)
    seed: _Whole = Field(default=1, ge=0, le=MAX_SEED)
    duration_s: float = Field(default=3600.0, ge=0.001, le=MAX_DURATION_S)
    warmup_s: float = Field(default=0.0, ge=0)
    receivers: list[_Receiver] = Field(default=["coherent", "noncoherent"], min_length=1)
    radio: Radio = Radio()
    devices: Devices = Devices()
    groups: dict[str, Group] = Field(default={}, max_length=MAX_GROUPS)
    gateways: Gateways = Gateways()
    propagation: Propagation = Propagation()
    reception: ReceptionSettings = ReceptionSettings()
    energy: Energy = Energy()

    def device_groups(self) -> dict[str, Devices]:
        """Return each group with what it inherits from [devices], by name.

        With no groups, [devices] itself is the one group, and is called "devices".
        """
        groups = {}
        for name, group in self.groups.items():
            own = group.model_dump(exclude_unset=True, exclude={"share"})
            own.setdefault("count", round(group.share * self.devices.count))
            groups[name] = self.devices.model_copy(update=own)
        return groups or {"devices": self.devices}

    def key_of(self, group: str, key: str) -> str:
        """Return the dotted key from which a group has its value of `key`: its own, or
        [devices]'s."""
        own = group in self.groups and key in self.groups[group].model_fields_set
        return f"groups.{group}.{key}" if own else f"devices.{key}"
