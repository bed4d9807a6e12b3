"""The frame log that all devices write to, and its resolution in batches."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from netsim._engine import setup
from netsim._engine.judge import Judge
from netsim._engine.overlaps import arrive, list_events
from netsim._engine.records import FRAME, NO_OUTCOME, SESSION, Records
from netsim._engine.server import settle
from netsim._reception import Receiver
from netsim._world.deployment import Deployment
from phymodel.gateway import Stage

BATCH_FRAMES = 4096
LOOK_AHEAD_S = 0.02
"""A frame is judged this long after its end: more than half of the longest symbol."""


class Air:
    """`frames` are in the order of their starts. Those that can matter no more go to `retire`."""

    def __init__(
        self,
        deployment: Deployment,
        fleet: Sequence[Receiver],
        retire: Callable[[Records], None],
        batch_frames: int,
    ) -> None:
        receivers = list({id(receiver): receiver for receiver in fleet}.values())
        self.gateways = setup.gateway_records(
            deployment, receivers, [receivers.index(r) for r in fleet]
        )
        self._channels = setup.channel_records(deployment.plan.channels)
        self._locks = setup.lock_records(self.gateways, self._channels.size)
        self._stages = list(Stage) if self.gateways["searches"].any() else [Stage.FRAME]
        self.devices = setup.device_records(deployment)
        self.macs = setup.mac_records(deployment.settings, deployment.plan)
        self._sessions = np.zeros(len(self.devices), SESSION)
        self._last_ends_s = self.devices["end_s"]
        self._link_db = deployment.snr_db
        self._rules = setup.rule_records(deployment.settings)
        self._windows = setup.window_records(deployment.settings, deployment.plan.channels)
        self._judge = Judge(receivers, self.gateways, self._channels)
        self._retire = retire
        # Rows before these are: written; drawn at the gateways; begun there; all resolved.
        self._logged = self._arrived = self._begun = self._resolved = 0
        self._horizon_s = -math.inf
        self._allocate(batch_frames)

    def next_row(self, now_s: float) -> int:
        """The row for a frame that starts now. It may replace `frames`, so read that afterwards."""
        if self._logged == self._capacity:
            self._make_room(now_s)
        self._logged += 1
        return self._logged - 1

    def hear(self, device: int, now_s: float) -> None:
        """Bring a device's record up to date with its last frame, which must have ended."""
        if self._last_ends_s[device] >= self._horizon_s:
            self._resolve(now_s)

    def quiet_s(self) -> float:
        """When every frame logged so far can be judged."""
        return float(self.frames["end_s"][: self._logged].max(initial=0)) + 2 * LOOK_AHEAD_S

    def close(self, now_s: float) -> None:
        self._resolve(now_s)
        frames = self.frames[: self._logged]
        self._retire(frames[frames["outcome"] != NO_OUTCOME])

    def _make_room(self, now_s: float) -> None:
        self._resolve(now_s)
        frames, logged = self.frames, self._logged
        oldest_s = frames["start_s"][self._resolved] if self._resolved < logged else now_s
        done = int(
            np.searchsorted(frames["reach_s"][: self._resolved], min(oldest_s, self._horizon_s))
        )
        self._retire(frames[:done])
        kept = frames[done:logged], self._snr_db[done:logged], self._states[done:logged]
        if 2 * (logged - done) > self._capacity:
            self._allocate(2 * self._capacity)
        self._logged = self._arrived = count = logged - done
        self.frames[:count], self._snr_db[:count], self._states[:count] = kept
        self._begun -= done
        self._resolved -= done

    def _resolve(self, now_s: float) -> None:
        """Give an outcome to every frame that no future frame can touch."""
        frames, logged, first = self.frames, self._logged, self._resolved
        arrive(
            frames,
            self._arrived,
            logged,
            self.devices,
            self.macs,
            self._link_db,
            self._rules,
            self._channels,
            self._snr_db,
        )
        since_s, self._horizon_s = self._horizon_s, now_s - LOOK_AHEAD_S
        self._arrived = logged
        rows = first + (self._outcomes[first:logged] == NO_OUTCOME).nonzero()[0]
        over = self._ends_s[rows] < self._horizon_s
        self._resolved = logged if over.all() else int(rows[over.argmin()])
        self._begun = settle(
            frames, self._begun, logged, self._judged(rows, since_s), self._snr_db, self._verdicts,
            self._states, self.gateways, self._locks, self.devices, self._sessions, self.macs,
            self._link_db, self._windows, self._rules,
        )  # fmt: skip

    def _judged(self, rows: NDArray[np.int64], since_s: float) -> Records:
        """Draw the verdict of each stage that has ended since then, and list them in order."""
        events = list_events(self.frames, rows, int(self._stages[0]), since_s, self._horizon_s)
        events = events[events["time_s"].argsort(kind="stable")]
        for stage in self._stages:
            own = events["row"][events["stage"] == stage]
            verdicts = self._verdicts[stage]
            self._judge.decide(stage, self.frames, self._logged, own, self._snr_db, verdicts)
        return events

    def _allocate(self, capacity: int) -> None:
        self._capacity = capacity
        self.frames = np.zeros(capacity, FRAME)
        self._outcomes, self._ends_s = self.frames["outcome"], self.frames["end_s"]
        shape = (capacity, self.gateways.size)
        self._snr_db = np.zeros(shape)
        self._verdicts = np.zeros((len(Stage), *shape), np.int8)
        self._states = np.zeros(shape, np.int8)
