"""The Python side of the engine: it owns the `State`, and does what `advance` asks for."""

import math
from collections.abc import Callable, Collection, Sequence

import numpy as np

import phymodel
from netsim._engine.advance import DONE, LOG_FULL, NEEDS_VERDICTS, advance
from netsim._engine.frame_log import LOOK_AHEAD_S, has_space
from netsim._engine.gateway.python_models import PythonModels
from netsim._engine.gateway.schedule import LONGEST_DOWNLINK_S
from netsim._engine.records import Records, State
from netsim._engine.server.own_adr import AdrCallback, AdrRule
from netsim._engine.setup.state import first_state, with_doubled_log
from netsim._inputs.schema import MAX_PATHS
from netsim._reception import TABLES, GatewayModel
from netsim._world.deployment import Deployment
from phymodel.gateway import compile_rule
from phymodel.runtime.compiled import Callback, announcing

BATCH_FRAMES = 4096
"""The frames that the log holds at first. No result depends on it."""
_COMPILING = "Compiling what this scenario needs. This takes up to 30 s, and is kept for next time."


class Engine:
    """Runs the built-in devices, and judges the frames of all devices.

    Args:
        deployment: The devices, the gateways and the paths between them.
        fleet: The receiver of each gateway.
        tables: The error-rate tables that judge uplinks.
        built_in: The groups with the built-in traffic. The others have a user's process.
        retire: A function that takes each batch of frames that leaves the log, oldest first.
        collect: A function that takes each batch of `DELIVERY` records.
        adr: A user's ADR rule, or None for the built-in one.

    Attributes:
        state: The `State`. It is replaced when the log or the paths grow, but the arrays that did
            not grow are shared with the old one.
        receivers: Each different receiver of the fleet, by its record or else by its name.
    """

    def __init__(
        self,
        deployment: Deployment,
        fleet: Sequence[GatewayModel],
        tables: phymodel.Tables,
        built_in: Collection[str],
        retire: Callable[[Records], None],
        collect: Callable[[Records], None],
        adr: AdrRule | None,
    ) -> None:
        receivers = list({id(receiver): receiver for receiver in fleet}.values())
        by_tables = any(receiver.kind == TABLES for receiver in receivers)
        groups = deployment.settings.device_groups()
        needs_rule = by_tables or any(group.has_downlinks for group in groups.values())
        with announcing(_COMPILING, also=compile_rule if needs_rule else None):
            self.state = first_state(deployment, fleet, receivers, tables, built_in, BATCH_FRAMES)
            if _is_basic(self.state) and set(groups) <= set(built_in):
                self.state = self.state._replace(complete=None)
            advance(self.state, -math.inf, False)  # This only compiles or loads the kernel.
        if needs_rule:
            self.state.rules["collision_rule"] = compile_rule()
        self._deployment, self._tables = deployment, tables
        self._retire, self._collect = retire, collect
        self._status = self.state.status[0]
        self._python_models = PythonModels(receivers)
        self._spare_path = self.state.paths.size  # The first that no device uses.
        self.receivers = [receiver.record or receiver.name for receiver in receivers]
        self._own_adr = AdrCallback(adr, self.state, self.receivers) if adr else None
        if self._own_adr:
            self._callback = Callback(self._own_adr)
            self.state.rules["adr_rule"] = self._callback.address
        if not any(receiver.models for receiver in receivers):
            self._status["judged_s"] = math.inf

    def run(self, until_s: float, replay_all: bool = False) -> float:
        """Run the built-in devices until `until_s`, and return when the next of them wakes.

        With `replay_all`, the replay catches up too, as far as `LOOK_AHEAD_S` allows.
        """
        while True:
            need = advance(self.state, float(until_s), replay_all)
            self._raise_failures()
            if need == DONE:
                return float(self.state.wakes[0]["time_s"])
            if need == NEEDS_VERDICTS:
                self._python_models.judge(self.state, self._status["judge_until_s"])
                self._status["judged_s"] = self._status["judge_until_s"]
            elif need == LOG_FULL:
                self._retire_old()
            else:
                self._hand_over_deliveries()

    def make_space(self, index: int, now_s: float) -> None:
        """Make space in the log for the next frame of a device that has a user's process."""
        while not has_space(self.state, self.state.devices[index]):
            self.run(now_s, replay_all=True)
            self._retire_old()

    def move(self, index: int, x_m: float, y_m: float, now_s: float) -> None:
        """Give a device the paths of another place. All until now is judged by the old ones."""
        paths = self._deployment.paths_at(index, x_m, y_m)
        self.run(now_s, replay_all=True)
        device, gateways = self.state.devices[index], self.state.gateways.size
        is_first_move = device["first_path"] < self._deployment.paths.records.size
        if is_first_move:  # It gets new space, with a place for a path to every gateway.
            if self._spare_path + gateways > self.state.paths.size:
                self._add_paths(max(self._spare_path // 2, gateways))
            device["first_path"] = self._spare_path
            self._spare_path += gateways
        device["paths"] = paths.size
        self.state.paths[device["first_path"] : device["first_path"] + paths.size] = paths
        while self.state.signals.size < 2 * paths.size:
            self.state = with_doubled_log(self.state, self._tables)

    def _add_paths(self, count: int) -> None:
        if self._spare_path > MAX_PATHS:
            raise ValueError(f"devices that move need over {MAX_PATHS:,} paths: that is the limit")
        paths = self.state.paths
        self.state = self.state._replace(paths=np.append(paths, np.zeros(count, paths.dtype)))

    def update_device(self, index: int, now_s: float) -> None:
        """Bring a device's record up to date with its last frame, which must have ended."""
        if self.state.devices[index]["feedback_s"] >= self._status["replayed_s"]:
            self.run(now_s, replay_all=True)

    def quiet_s(self, now_s: float) -> float:
        """Return the time from which every frame so far, and any reply to it, can be judged."""
        last_s = float(self._logged()["end_s"].max(initial=now_s))
        if self.state.sessions.size:
            last_s += self.state.macs[0]["windows_s"] + LONGEST_DOWNLINK_S
        return last_s + 2 * LOOK_AHEAD_S

    def close(self, now_s: float) -> None:
        """End the run: replay up to now, and hand over all the frames that have been judged."""
        self.run(now_s, replay_all=True)
        frames = self._logged()
        self._retire(frames[frames["settled"]])
        self._hand_over_deliveries()

    def _hand_over_deliveries(self) -> None:
        self._collect(self.state.deliveries[: self._status["deliveries"]])
        self._status["deliveries"] = 0

    def _logged(self) -> Records:
        """Return a copy of the frames in the log, the oldest first."""
        ring = self.state.frames
        serials = np.arange(self._status["first_frame"], self._status["next_frame"])
        # numpy copies plain bytes far quicker than records.
        return ring.view(f"V{ring.itemsize}")[serials % ring.size].view(ring.dtype)

    def _retire_old(self) -> None:
        """Hand over the oldest frames, up to the first that may overlap one yet to be judged.

        If that leaves the log more than half full, its size is doubled.
        """
        status, frames = self._status, self._logged()
        settled = status["first_unsettled"] - status["first_frame"]
        needed_from_s = min(frames["start_s"][settled:].min(initial=math.inf), status["replayed_s"])
        latest_ends_s = np.maximum.accumulate(frames["end_s"][:settled])
        done = int(np.searchsorted(latest_ends_s, needed_from_s))
        self._retire(frames[:done])
        status["first_frame"] += done
        status["first_signal"] += frames["signals"][:done].sum()
        frames_left, signals_left = (
            frames.size - done,
            status["next_signal"] - status["first_signal"],
        )
        if 2 * frames_left > self.state.frames.size or 2 * signals_left > self.state.signals.size:
            self.state = with_doubled_log(self.state, self._tables)

    def _raise_failures(self) -> None:
        """Raise the errors that the kernels could only take note of."""
        if self._own_adr:
            self._own_adr.raise_failure()
        if sf := self._status["uncovered_sf"]:
            raise ValueError(
                f"reception.tables: these tables do not cover a frame at sf={sf}, "
                f"snr_db={self._status['uncovered_snr_db']:g} with its interferers. Build them "
                "for every SF of the network, and without --snr-db, --sir-db, --n-interfered and "
                "--lambda-cfo"
            )


def _is_basic(state: State) -> bool:
    """Whether built-in devices can reach none of the engine's `optional` steps.

    Those are for downlinks, ADR, measured links and threshold rules. Receivers in Python and
    users' processes have kernels of their own, which are compiled for a complete state alone.
    """
    has_extras = state.sessions.size or state.path_links.size
    return not has_extras and bool((state.receivers["kind"] == TABLES).all())
