"""A user's rule in the place of the server's ADR. The engine calls back for each frame."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import NamedTuple

from netsim._engine.records import ADR_HISTORY, MAX_ATTEMPTS, REPLY, State
from netsim._inputs.receivers import Fleet, check_sf


class History(NamedTuple):
    """What the server knows of a device, as one of its messages arrives.

    Attributes:
        device: Its row in the results' `devices`.
        sf, power_dbm, nb_trans: What it has been sending with.
        snr_db, counters: Of its last messages at those settings, up to 20, the oldest first: the
            SNR at the best gateway, and the message's number. A gap in those is a loss.
        gateways: How many decoded the last.
        min_sf, max_sf, min_power_dbm, max_power_dbm: The limits of the built-in rule. Yours must
            keep to them too, but may choose any SF under `min_sf` that the region has.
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
    """What a device is to use. None leaves its `nb_trans` as it is."""

    sf: int
    power_dbm: float
    nb_trans: int | None = None


AdrRule = Callable[[History], Setting | None]


class AdrCallback:
    """It writes the rule's answer into the device's session.

    A kernel cannot pass an exception on, so the first is kept, and `check` raises it.
    """

    def __init__(self, rule: AdrRule, state: State, fleet: Fleet) -> None:
        self._rule, self._fleet = rule, fleet
        self._failure: BaseException | None = None
        sessions, devices = state.sessions, state.devices
        self._settings, self._commands = sessions["setting"], sessions["command"]
        self._heard, self._copies = sessions["history_count"], devices["copies"]
        self._snrs_db, self._counters = sessions["history_db"], sessions["counters"]
        self._groups, self._slowest = devices["group"], devices["slowest_sf"]
        self._full_dbm = devices["full_power_dbm"]
        self._fastest = state.macs["fastest_sf"].tolist()
        self._lowest_sf = (state.macs["airtime_s"][:, :, 0] > 0).argmax(axis=1).tolist()
        self._confirmed = (state.macs["request"] == REPLY).tolist()
        self._least_dbm = float(state.rules["min_power_dbm"][0])

    def __call__(self, device: int) -> float:
        try:
            if self._failure is None:
                history = self._history(device)
                if (setting := self._rule(history)) is not None:
                    self._commands[device] = self._checked(setting, history)
        except BaseException as error:
            self._failure = error
        return float(self._failure is None)

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _history(self, device: int) -> History:
        heard, most_dbm = self._heard.item(device), self._full_dbm.item(device)
        snrs_db, counters = self._snrs_db[device].tolist(), self._counters[device].tolist()
        sf, power_dbm, nb_trans = self._settings.item(device)
        newest = heard % ADR_HISTORY
        oldest = newest if heard >= ADR_HISTORY else ADR_HISTORY
        return History(
            device,
            sf,
            power_dbm,
            nb_trans,
            snrs_db[oldest:] + snrs_db[:newest],
            counters[oldest:] + counters[:newest],
            self._copies.item(device),
            self._fastest[self._groups.item(device)],
            self._slowest.item(device),
            min(self._least_dbm, most_dbm),
            most_dbm,
        )

    def _checked(self, setting: Setting, now: History) -> tuple[int, float, int]:
        if not (isinstance(setting, tuple) and len(setting) in (2, 3)):
            raise ValueError(f"the adr rule must return a Setting or None, got {setting!r:.60}")
        sf, power_dbm, nb_trans = (*setting, None)[:3]
        nb_trans = now.nb_trans if nb_trans is None else nb_trans
        if (sf, power_dbm, nb_trans) != now[1:4]:
            group = self._groups.item(now.device)
            most = 1 if self._confirmed[group] else MAX_ATTEMPTS - 1
            for name, value, kind, low, high in (
                ("sf", sf, Integral, self._lowest_sf[group], now.max_sf),
                ("power_dbm", power_dbm, Real, now.min_power_dbm, now.max_power_dbm),
                ("nb_trans", nb_trans, Integral, 1, most),
            ):
                if not (isinstance(value, kind) and low <= value <= high):
                    raise ValueError(
                        f"the adr rule's {name} must be {low:g} to {high:g} for device "
                        f"{now.device}, got {value!r:.30}"
                    )
            check_sf(self._fleet, sf, "the adr rule")
        return sf, power_dbm, nb_trans
