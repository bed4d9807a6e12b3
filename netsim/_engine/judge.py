"""Ask the reception models about a batch of frames, and draw the verdicts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim._engine import overlaps as at
from netsim._engine.overlaps import gather
from netsim._engine.records import DELIVERED, INTERFERENCE, NOISE, Records
from netsim._reception import Frames, Receiver
from phymodel.gateway import Stage

_LINKS_AT_ONCE = 8192
_INTERFERERS_AT_ONCE = 32768


class Judge:
    """It works through buffers of a fixed size, so memory does not grow with the overlaps."""

    def __init__(self, receivers: Sequence[Receiver], gateways: Records, channels: Records) -> None:
        self._receivers, self._gateways, self._channels = receivers, gateways, channels
        self._links = np.zeros((7, _LINKS_AT_ONCE), np.int64), np.zeros((4, _LINKS_AT_ONCE))
        self._make_room(_INTERFERERS_AT_ONCE)

    def decide(
        self,
        stage: Stage,
        frames: Records,
        logged: int,
        rows: NDArray[Any],
        snr_db: NDArray[Any],
        verdicts: NDArray[Any],
    ) -> None:
        """Fill `verdicts[row, gateway]` wherever the gateway detects one of `rows`."""
        if logged > self._others[0].shape[1]:  # One frame's interferers must always fit.
            self._make_room(len(frames))
        for index, receiver in enumerate(self._receivers):
            cursor = 0
            while stage in receiver.models and cursor < rows.size * self._gateways.size:
                count, cursor = gather(
                    frames, logged, rows, cursor, index, stage == Stage.PREAMBLE, self._gateways,
                    self._channels, snr_db, *self._links, *self._others,
                )  # fmt: skip
                if count:
                    links = self._links[0]
                    outcomes = self._outcomes(receiver, stage, count)
                    verdicts[links[at.ROW, :count], links[at.GATEWAY, :count]] = outcomes

    def _outcomes(self, receiver: Receiver, stage: Stage, count: int) -> NDArray[Any]:
        """A loss is put down to noise if the same draw loses the frame with no interferer."""
        integers, reals = (buffer[:, :count] for buffer in self._links)
        offsets = self._links[0][at.OFFSETS, : count + 1]
        draws = reals[at.DRAW]
        lost = draws < _chances(receiver, stage, self._frames(integers, reals, offsets))
        outcomes = np.where(lost, NOISE, DELIVERED)
        collided = np.flatnonzero(lost & (offsets[1:] > offsets[:-1]))
        if collided.size:
            nobody = np.zeros(collided.size + 1, np.int64)
            alone = self._frames(integers[:, collided], reals[:, collided], nobody)
            outcomes[collided[draws[collided] >= _chances(receiver, stage, alone)]] = INTERFERENCE
        return outcomes

    def _frames(self, integers: NDArray[Any], reals: NDArray[Any], offsets: NDArray[Any]) -> Frames:
        other_integers, other_reals = (buffer[:, : offsets[-1]] for buffer in self._others)
        frames = Frames(
            sf=integers[at.SF],
            snr_db=reals[at.SNR],
            n_symbols=integers[at.N_SYMBOLS],
            phase_std_rad=reals[at.PHASE],
            seed=integers[at.SEED],
            draw=reals[at.DRAW],
            offsets=offsets,
            start=other_reals[at.START],
            end=other_reals[at.END],
            sir_db=other_reals[at.SIR],
            interferer_sf=other_integers[at.INTERFERER_SF],
            lambda_cfo=other_reals[at.CFO],
        )
        frames.phy_bytes, frames.bandwidth_hz = integers[at.BYTES], reals[at.BANDWIDTH]
        return frames

    def _make_room(self, interferers: int) -> None:
        self._others = np.zeros((2, interferers), np.int64), np.zeros((4, interferers))


def _chances(receiver: Receiver, stage: Stage, frames: Frames) -> NDArray[np.float64]:
    chances = np.asarray(receiver.models[stage](frames), dtype=np.float64)
    if chances.shape != frames.sf.shape:
        raise ValueError(
            f"the receiver {receiver.name} must return one probability for each of "
            f"{frames.sf.size} frames, got the shape {chances.shape}"
        )
    valid = (chances >= 0) & (chances <= 1)
    if not valid.all():
        raise ValueError(
            f"the receiver {receiver.name} must return probabilities of 0 to 1, "
            f"got {chances[~valid][0]}"
        )
    return chances
