"""A user's rule in the place of the server's ADR. The engine calls back for each frame."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import NamedTuple

from netsim._engine.records import ADR_HISTORY, MAX_ATTEMPTS, REPLY, State
from netsim._inputs.receivers import Fleet, check_sf


class History(NamedTuple):
    """What the server knows of a device when one of its messages arrives: an ADR rule's input.

    Attributes:
        device: The device's row in the results' table `devices`.
        sf: The spreading factor that it has been sending with.
        power_dbm: The EIRP that it has been sending with, in dBm.
        nb_trans: The frames that it has been sending for each message.
        snr_db: The SNR in dB, at the best gateway, of each of the last messages that arrived with
            those three settings. There are 1 to 20, and the oldest is first.
        counters: The numbers of those messages (FCnt). A gap among them is a lost message.
        gateways: How many gateways decoded the last one.
        min_sf: The lowest SF that the built-in rule would choose. Yours may choose any lower one
            that the region has.
        max_sf: The highest SF that a rule may choose.
        min_power_dbm, max_power_dbm: The range of EIRP that a rule may choose, in dBm.

    Source:
        It is what ChirpStack's rule works from: see docs/lorawan.md and docs/own-rules.md.

    Example:
        A rule that goes to SF7 once five messages have all arrived above 0 dB:

        >>> import netsim
        >>> def rule(history):
        ...     if len(history.snr_db) >= 5 and min(history.snr_db) > 0:
        ...         return netsim.Setting(7, history.power_dbm)
        >>> devices = {"count": 3, "sf": "adr", "period_s": 300, "radius_m": 500}
        >>> cell = netsim.Scenario({"receivers": ["sx1301"], "devices": devices})
        >>> netsim.run(cell, plugins=netsim.Plugins(adr=rule)).devices["sf"].tolist()
        [7, 7, 7]
    """

    device: int
    sf: int
    power_dbm: float
    nb_trans: int
    snr_db: list[float]
    counters: list[int]
    gateways: int
    min_sf: int
    max_sf: int
    min_power_dbm: float
    max_power_dbm: float


class Setting(NamedTuple):
    """What an ADR rule tells a device to use.

    If it differs from what the device uses, the server sends it in a downlink, which can be lost. A
    value outside the limits of the `History` stops the run with a ValueError.

    Attributes:
        sf: The spreading factor.
        power_dbm: The EIRP in dBm.
        nb_trans: The frames for each message: 1 to 15, or only 1 for confirmed messages. None
            leaves it as it is.

    Source:
        The data rate, TXPower and NbTrans of LoRaWAN's command LinkADRReq.

    Example:
        >>> import netsim
        >>> netsim.Setting(sf=9, power_dbm=14)
        Setting(sf=9, power_dbm=14, nb_trans=None)
    """

    sf: int
    power_dbm: float
    nb_trans: int | None = None


AdrRule = Callable[[History], Setting | None]


class AdrCallback:
    """Calls a user's rule for the kernel, and writes its answer into the device's session.

    A kernel cannot pass an exception on. So the first one is kept, and `raise_failure` raises it.
    """

    def __init__(self, rule: AdrRule, state: State, fleet: Fleet) -> None:
        self._rule, self._fleet = rule, fleet
        self._failure: BaseException | None = None
        # The rule runs for every message, and a view of one field is far quicker than a record.
        sessions, devices = state.sessions, state.devices
        self._settings, self._commands = sessions["setting"], sessions["command"]
        self._history_counts, self._copies = sessions["history_count"], devices["copies"]
        self._snrs_db, self._counters = sessions["history_db"], sessions["counters"]
        self._groups, self._slowest_sfs = devices["group"], devices["slowest_sf"]
        self._full_powers_dbm = devices["full_power_dbm"]
        self._min_power_dbm = float(state.rules["min_power_dbm"][0])
        # These go by group. An SF is allowed if its empty frame has an airtime.
        self._fastest_sfs = state.macs["fastest_sf"].tolist()
        self._lowest_allowed_sfs = (state.macs["airtime_s"][:, :, 0] > 0).argmax(axis=1).tolist()
        self._confirmed = (state.macs["request"] == REPLY).tolist()

    def __call__(self, device: int) -> float:
        """Run the rule for one device. A `Callback` must return a number, which is ignored."""
        try:
            if self._failure is None:
                history = self._history(device)
                setting = self._rule(history)
                if setting is not None:
                    self._commands[device] = self._checked(setting, history)
        except BaseException as error:
            self._failure = error
        return 0.0

    def raise_failure(self) -> None:
        """Raise what the rule has raised, if anything."""
        if self._failure is not None:
            raise self._failure

    def _history(self, device: int) -> History:
        count, max_dbm = self._history_counts.item(device), self._full_powers_dbm.item(device)
        snrs_db, counters = self._snrs_db[device].tolist(), self._counters[device].tolist()
        if count < ADR_HISTORY:
            snrs_db, counters = snrs_db[:count], counters[:count]
        else:
            oldest = count % ADR_HISTORY
            snrs_db = snrs_db[oldest:] + snrs_db[:oldest]
            counters = counters[oldest:] + counters[:oldest]
        sf, power_dbm, nb_trans = self._settings.item(device)
        return History(
            device=device,
            sf=sf,
            power_dbm=power_dbm,
            nb_trans=nb_trans,
            snr_db=snrs_db,
            counters=counters,
            gateways=self._copies.item(device),
            min_sf=self._fastest_sfs[self._groups.item(device)],
            max_sf=self._slowest_sfs.item(device),
            min_power_dbm=min(self._min_power_dbm, max_dbm),
            max_power_dbm=max_dbm,
        )

    def _checked(self, setting: Setting, history: History) -> tuple[int, float, int]:
        """Return the SF, power and NbTrans of the rule's answer, which may be a plain tuple."""
        if not (isinstance(setting, tuple) and len(setting) in (2, 3)):
            raise ValueError(f"the adr rule must return a Setting or None, got {setting!r:.60}")
        sf, power_dbm, nb_trans = Setting(*setting)
        if nb_trans is None:
            nb_trans = history.nb_trans
        if (sf, power_dbm, nb_trans) != (history.sf, history.power_dbm, history.nb_trans):
            group = self._groups.item(history.device)
            max_nb_trans = 1 if self._confirmed[group] else MAX_ATTEMPTS - 1
            for name, value, kind, low, high in (
                ("sf", sf, Integral, self._lowest_allowed_sfs[group], history.max_sf),
                ("power_dbm", power_dbm, Real, history.min_power_dbm, history.max_power_dbm),
                ("nb_trans", nb_trans, Integral, 1, max_nb_trans),
            ):
                if not (isinstance(value, kind) and low <= value <= high):
                    raise ValueError(
                        f"the adr rule's {name} must be {low:g} to {high:g} for device "
                        f"{history.device}, got {value!r:.30}"
                    )
            check_sf(self._fleet, sf, "the adr rule")
        return sf, power_dbm, nb_trans
