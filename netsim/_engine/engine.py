"""The Python side of the engine: it owns the `State`, and gives `advance` what that asks for."""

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
_COMPILING = "Compiling what this scenario needs. This takes up to 30 s, and is kept for next time."


class Engine:
    """Frames that can matter no more go to `retire`, in the order of their starts, and
    the application's downlinks that have arrived go to `collect`.

    The devices of the groups `built_in` are run here. `state` is replaced as the log grows.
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
            advance(self.state, -math.inf, False)
        if needs_rule:
            self.state.rules["collision_rule"] = compile_rule()
        self._status, self._retire, self._tables = self.state.status[0], retire, tables
        self._collect, self._python_models = collect, PythonModels(receivers)
        self._deployment, self._spare_path = deployment, self.state.paths.size
        self.fleet = [receiver.record or receiver.name for receiver in receivers]
        self._own_adr = AdrCallback(adr, self.state, self.fleet) if adr else None
        if self._own_adr:
            self._callback = Callback(self._own_adr)
            self.state.rules["adr_rule"] = self._callback.address
        if not any(receiver.models for receiver in receivers):
            self._status["judged_s"] = math.inf

    def run(self, until_s: float, replay_all: bool = False) -> float:
        """Run the built-in devices until then, and say when the next of them wakes."""
        while (need := advance(self.state, float(until_s), replay_all)) != DONE:
            self._check()
            if need == NEEDS_VERDICTS:
                self._python_models.judge(self.state, self._status["judge_until_s"])
                self._status["judged_s"] = self._status["judge_until_s"]
            elif need == LOG_FULL:
                self._retire_old()
            else:
                self._hand_over_deliveries()
        self._check()
        return float(self.state.wakes[0]["time_s"])

    def make_space(self, device: int, now_s: float) -> None:
        """For a frame from a user's process."""
        while not has_space(self.state, self.state.devices[device]):
            self.run(now_s, replay_all=True)
            self._retire_old()

    def move(self, device: int, x_m: float, y_m: float, now_s: float) -> None:
        """Give a device the paths of another place. All until now is judged by the old ones."""
        paths = self._deployment.paths_at(device, x_m, y_m)
        self.run(now_s, replay_all=True)
        own, gateways = self.state.devices[device], self.state.gateways.size
        if own["first_path"] < self._deployment.paths.records.size:  # It needs space for any paths.
            if self._spare_path + gateways > self.state.paths.size:
                self._add_paths(max(self._spare_path // 2, gateways))
            own["first_path"], self._spare_path = self._spare_path, self._spare_path + gateways
        own["paths"] = paths.size
        self.state.paths[own["first_path"] :][: paths.size] = paths
        while self.state.signals.size < 2 * paths.size:
            self.state = with_doubled_log(self.state, self._tables)

    def _add_paths(self, count: int) -> None:
        if self._spare_path > MAX_PATHS:
            raise ValueError(f"devices that move need over {MAX_PATHS:,} paths: that is the limit")
        paths = self.state.paths
        self.state = self.state._replace(paths=np.append(paths, np.zeros(count, paths.dtype)))

    def update_device(self, device: int, now_s: float) -> None:
        """Bring a device's record up to date with its last frame, which must have ended."""
        if self.state.devices[device]["feedback_s"] >= self._status["replayed_s"]:
            self.run(now_s, replay_all=True)

    def quiet_s(self, now_s: float) -> float:
        """When every frame so far, up or down, can be judged."""
        last_s = float(self._logged()["end_s"].max(initial=now_s))
        if self.state.sessions.size:
            last_s += self.state.macs[0]["windows_s"] + LONGEST_DOWNLINK_S
        return last_s + 2 * LOOK_AHEAD_S

    def close(self, now_s: float) -> None:
        self.run(now_s, replay_all=True)
        frames = self._logged()
        self._retire(frames[frames["settled"]])
        self._hand_over_deliveries()

    def _hand_over_deliveries(self) -> None:
        self._collect(self.state.deliveries[: self._status["deliveries"]])
        self._status["deliveries"] = 0

    def _logged(self) -> Records:
        # As plain bytes, which numpy copies far quicker than records.
        ring, serials = (
            self.state.frames,
            np.arange(self._status["first_frame"], self._status["next_frame"]),
        )
        return ring.view(f"V{ring.itemsize}")[serials % ring.size].view(ring.dtype)

    def _retire_old(self) -> None:
        """Let go of the frames that overlap none that is still to be judged."""
        status, frames = self._status, self._logged()
        judged = status["first_unsettled"] - status["first_frame"]
        needed_s = min(frames["start_s"][judged:].min(initial=math.inf), status["replayed_s"])
        done = int(np.searchsorted(np.maximum.accumulate(frames["end_s"][:judged]), needed_s))
        self._retire(frames[:done])
        status["first_frame"] += done
        status["first_signal"] += frames["signals"][:done].sum()
        signals = status["next_signal"] - status["first_signal"]
        if (
            2 * (frames.size - done) > self.state.frames.size
            or 2 * signals > self.state.signals.size
        ):
            self.state = with_doubled_log(self.state, self._tables)

    def _check(self) -> None:
        if self._own_adr:
            self._own_adr.check()
        if sf := self._status["uncovered_sf"]:
            raise ValueError(
                f"reception.tables: these tables do not cover a frame at sf={sf}, "
                f"snr_db={self._clock['uncovered_snr_db']:g} with its interferers"
            )


def _is_basic(state: State) -> bool:
    """Whether built-in devices can reach none of the engine's `optional` steps.

    Those are for downlinks, ADR, measured links and threshold rules. Receivers in Python and
    users' processes have kernels of their own, which are compiled for a complete state alone.
    """
    extras = state.sessions.size or state.path_links.size
    return not extras and bool((state.receivers["kind"] == TABLES).all())
