"""The radio's rule: a state machine for one frame at one radio. See docs/gateways.md, "The lock".

A frame has three stages, which end with its preamble, its header and its last symbol. Its *state*
is SOUGHT while the radio searches for its preamble, FOLLOWED while it has a demodulator, and at
last one of the `OUTCOMES`. At each event, the first line that applies gives the next state.

    Event and function     State     Condition                                Next state
    ---------------------  --------  ---------------------------------------  --------------------
    It starts: `begin`               The receiver lacks its SF.               IGNORED
                                     It is too weak to detect.                OUT_OF_RANGE
                                     The radio is transmitting.               GATEWAY_TRANSMITTING
                                     The radio is told where frames are,
                                       and has a free demodulator,            FOLLOWED
                                       or has none.                           NO_DEMODULATOR
                                     It has fewer than five upchirps.         SHORT_PREAMBLE
                                     Otherwise                                SOUGHT

    A stage ends: `admit`  Either    The radio has transmitted during it.     GATEWAY_TRANSMITTING
                           FOLLOWED  Another frame has taken its lock over.   RECEIVER_BUSY
                           SOUGHT    The lock was held while the radio had
                                       to listen, and it cannot take over.    RECEIVER_BUSY
                           Either    Otherwise                                The same

    Then `conclude`, with  SOUGHT    The preamble has failed.                 NOISE, INTERFERENCE
    the verdict on that    SOUGHT    It takes over, or a demodulator is free. FOLLOWED
    stage                  SOUGHT    Otherwise                                NO_DEMODULATOR
                           FOLLOWED  The header or the payload has failed.    NOISE, INTERFERENCE
                           FOLLOWED  The header has passed.                   FOLLOWED
                           FOLLOWED  The whole frame has passed.              DELIVERED

A frame takes the lock as it becomes FOLLOWED. `conclude` frees its lock and its demodulator with
its outcome, and `deafen` frees all of them when the radio starts to transmit.

The caller keeps the frames and their states, and calls these functions in time order. `timeline`
does that for `GatewayRadio`, and netsim does it for its gateways.
"""

import math
from typing import NamedTuple

import numpy as np

from phymodel._interferers import LISTENING_SYMBOLS, LISTENING_UPCHIRPS, LORAWAN_UPCHIRPS, Record
from phymodel._lookup.stages import PREAMBLE, WHOLE
from phymodel.runtime.compiled import inlined

OUTCOMES = (
    "delivered",
    "out_of_range",
    "gateway_transmitting",
    "no_demodulator",
    "noise",
    "interference",
    "receiver_busy",
    "short_preamble",
    "ignored",
)
"""The names of the final states. A state that is an outcome is its index here."""

DELIVERED = OUTCOMES.index("delivered")
OUT_OF_RANGE = OUTCOMES.index("out_of_range")
GATEWAY_TRANSMITTING = OUTCOMES.index("gateway_transmitting")
NO_DEMODULATOR = OUTCOMES.index("no_demodulator")
NOISE = OUTCOMES.index("noise")
INTERFERENCE = OUTCOMES.index("interference")
RECEIVER_BUSY = OUTCOMES.index("receiver_busy")
SHORT_PREAMBLE = OUTCOMES.index("short_preamble")
IGNORED = OUTCOMES.index("ignored")

UNCOVERED = -1
"""The final state of a frame that cannot be judged, since a user's own table does not cover it."""

SOUGHT = 16
"""The state of a frame whose preamble has yet to end. All lower states are final."""

FOLLOWED = 17
"""A frame that has a demodulator is in the state FOLLOWED + the number of that one's pool."""

# The pools of demodulators are the SX1302's: for any SF, for SF10 and below, and for wide frames.
_ANY_SF_POOL, _EXTRA_POOL, _WIDE_POOL = range(3)
_EXTRA_POOL_MAX_SF = 10
_NARROW_HZ = 125e3

NO_WIDE_POOL = -1
"""The size of the third pool in a radio whose wide frames use the other two."""

RADIO = np.dtype(
    [
        ("searches", "?"),  # Whether it must find its frames by their preambles.
        ("locks", "?"),  # Whether it follows only one frame at a time on a channel and SF.
        ("takeover_symbols", "f8"),
        ("detection_margin_db", "f8"),
        ("demodulators", "i8", 3),  # The size of each pool.
        ("busy", "i8", 3),  # How many of each pool are in use.
        ("deaf_until_s", "f8"),  # When its last transmission ends.
        ("lacking_sfs", "i8"),  # Bit number SF is set if it does not receive that SF.
    ],
    align=True,
)
"""A radio's settings, with its demodulators in use and the end of its transmission."""

LOCK = np.dtype([("holder", "i8"), ("start_s", "f8"), ("power_db", "f8"), ("free_s", "f8")])
"""The lock on one channel and SF: the number, start and power of the last frame that took it.

`free_s` is when that frame lets go, which is at its end unless its header fails. A lock that no
frame has taken yet needs a `start_s` and a `free_s` of −inf.
"""

RADIO_LOCK = np.dtype([*LOCK.descr, ("acquired_s", "f8"), ("state", "i8")])
"""A `LOCK` with the time at which it was taken, and with its holder's state.

A frame that takes the lock over gets that state, and with it the holder's demodulator.
"""

FREE, TAKEOVER, BUSY = range(3)
"""The answers of `contend`."""

_ROUNDING_SYMBOLS = 1e-6


class Heard(NamedTuple):
    """A frame at one radio, as `begin`, `admit` and `conclude` take it.

    Attributes:
        number: Any number that no other frame at this radio has.
        start_s, end_s: When its preamble starts and when its last symbol ends, in seconds.
        sf: Its spreading factor, 5 to 12.
        bandwidth_hz: Its bandwidth, in Hz.
        symbol_s: The length of a symbol, 2^SF / bandwidth, in seconds.
        snr_db: Its SNR at this radio, in dB.
        upchirps: The number of upchirps in its preamble. LoRaWAN has 8.

    Example:
        >>> from phymodel.gateway import Heard
        >>> frame = Heard(1, 0.0, 0.057, 7, 125e3, symbol_s=2**7 / 125e3, snr_db=5, upchirps=8)
        >>> frame.symbol_s
        0.001024
    """

    number: int
    start_s: float
    end_s: float
    sf: int
    bandwidth_hz: float
    symbol_s: float
    snr_db: float
    upchirps: int


@inlined
def begin(radio: Record, frame: Heard) -> int:
    """The state of a frame as it starts.

    A radio that is told where frames are gives it a demodulator now. Any other must first find it.

    Args:
        radio: A `RADIO` record.
        frame: The frame that starts.

    Returns:
        `SOUGHT`, a higher state if the frame has a demodulator, or an index into `OUTCOMES`.

    Source:
        docs/gateways.md, "The lock" and "Demodulators".

    Example:
        >>> import numpy as np
        >>> from phymodel import gateway
        >>> radio = np.zeros(1, gateway.RADIO)[0]
        >>> radio["searches"] = True
        >>> frame = gateway.Heard(1, 0.0, 0.057, 7, 125e3, 1.024e-3, snr_db=5, upchirps=8)
        >>> gateway.begin(radio, frame) == gateway.SOUGHT
        True
        >>> gateway.OUTCOMES[gateway.begin(radio, frame._replace(upchirps=4))]
        'short_preamble'
    """
    if radio["lacking_sfs"] & (1 << frame.sf):
        return IGNORED
    if not is_detected(radio, frame.sf, frame.snr_db):
        return OUT_OF_RANGE
    if _was_deaf(radio, frame):
        return GATEWAY_TRANSMITTING
    if not radio["searches"]:
        return _take_demodulator(radio, frame)
    if frame.upchirps < LISTENING_UPCHIRPS:
        return SHORT_PREAMBLE
    return SOUGHT


@inlined
def admit(radio: Record, lock: Record, frame: Heard, state: int, now_s: float) -> int:
    """As a stage ends, decide whether the radio was free to receive the frame at all.

    Args:
        radio: A `RADIO` record.
        lock: The radio's `RADIO_LOCK` record for the frame's channel and SF.
        frame: The frame whose stage ends.
        state: The frame's state so far, which is `SOUGHT` or higher.
        now_s: When the stage ends, in seconds.

    Returns:
        The same state if the frame goes on to its verdict and to `conclude`. Otherwise it is the
        index of "gateway_transmitting" or of "receiver_busy" in `OUTCOMES`.

    Source:
        docs/gateways.md, "The lock", steps 1 and 2.

    Example:
        A weaker frame holds the lock until 0.5 s, and this one starts too late to take over.

        >>> import numpy as np
        >>> from phymodel import gateway
        >>> radio, lock = np.zeros(1, gateway.RADIO)[0], np.zeros(1, gateway.RADIO_LOCK)[0]
        >>> radio["searches"], radio["locks"], radio["takeover_symbols"] = True, True, 5
        >>> gateway.hold(lock, holder=1, start_s=0.0, end_s=0.5, power_db=0)
        >>> frame = gateway.Heard(2, 0.1, 0.157, 7, 125e3, 1.024e-3, snr_db=5, upchirps=8)
        >>> gateway.OUTCOMES[gateway.admit(radio, lock, frame, gateway.SOUGHT, now_s=0.1125)]
        'receiver_busy'
    """
    state = after_interruptions(radio, lock, frame, state)
    if state != SOUGHT or not radio["locks"]:
        return state
    if lock["acquired_s"] < radio["deaf_until_s"]:
        lock["free_s"] = -math.inf  # A transmission has cut the lock's holder off.
    takeover = radio["takeover_symbols"]
    if contend(lock, frame.start_s, now_s, frame.symbol_s, frame.snr_db, takeover) == BUSY:
        return RECEIVER_BUSY
    return SOUGHT


@inlined
def conclude(
    radio: Record, lock: Record, frame: Heard, state: int, stage: int, verdict: int, now_s: float
) -> int:
    """The next state of a frame that `admit` has let through, given the verdict on its stage.

    A preamble that passes takes a demodulator and the lock. A frame that fails its header, or that
    ends, frees both.

    Args:
        radio: A `RADIO` record.
        lock: The radio's `RADIO_LOCK` record for the frame's channel and SF.
        frame: The frame whose stage ends.
        state: What `admit` returned.
        stage: The `Stage` that ends.
        verdict: An index into `OUTCOMES`, as `among` gives it. "delivered" passes the stage.
        now_s: When the stage ends, in seconds.

    Returns:
        A state above `SOUGHT` while the frame has a demodulator, or an index into `OUTCOMES`.

    Source:
        docs/gateways.md, "The lock", steps 3 and 4, and "Demodulators".

    Example:
        A frame passes all three stages at a radio that has eight demodulators.

        >>> import numpy as np
        >>> from phymodel import gateway
        >>> radio, lock = np.zeros(1, gateway.RADIO)[0], np.zeros(1, gateway.RADIO_LOCK)[0]
        >>> radio["searches"], radio["locks"], radio["demodulators"] = True, True, (8, 0, -1)
        >>> lock["start_s"] = lock["free_s"] = -np.inf
        >>> frame = gateway.Heard(1, 0.0, 0.057, 7, 125e3, 1.024e-3, snr_db=5, upchirps=8)
        >>> state, passed = gateway.begin(radio, frame), gateway.OUTCOMES.index("delivered")
        >>> for stage, now_s in zip(gateway.Stage, [0.0125, 0.0207, 0.057]):
        ...     state = gateway.admit(radio, lock, frame, state, now_s)
        ...     state = gateway.conclude(radio, lock, frame, state, stage, passed, now_s)
        ...     print(stage.name, "ends; demodulators in use:", radio["busy"].sum())
        PREAMBLE ends; demodulators in use: 1
        HEADER ends; demodulators in use: 1
        FRAME ends; demodulators in use: 0
        >>> gateway.OUTCOMES[state]
        'delivered'
    """
    passed = verdict == DELIVERED
    if stage == PREAMBLE:
        return _acquire(radio, lock, frame, now_s) if passed else verdict
    if passed and stage != WHOLE:
        return state
    pool = state - FOLLOWED
    radio["busy"][pool] -= 1
    if radio["locks"]:
        lock["free_s"] = now_s
    return verdict


@inlined
def deafen(radio: Record, until_s: float) -> None:
    """Start a transmission, which ends every reception and frees every demodulator.

    The frames that it cuts off learn so from `admit`, at the end of their next stage.

    Args:
        radio: A `RADIO` record.
        until_s: When the transmission ends, in seconds.

    Source:
        docs/gateways.md, "The lock", step 4.

    Example:
        >>> import numpy as np
        >>> from phymodel import gateway
        >>> radio = np.zeros(1, gateway.RADIO)[0]
        >>> gateway.deafen(radio, until_s=1.0)
        >>> frame = gateway.Heard(1, 0.9, 0.957, 7, 125e3, 1.024e-3, snr_db=5, upchirps=8)
        >>> gateway.OUTCOMES[gateway.begin(radio, frame)]
        'gateway_transmitting'
    """
    radio["deaf_until_s"] = max(radio["deaf_until_s"], until_s)
    for pool in range(radio["busy"].size):
        radio["busy"][pool] = 0


@inlined
def after_interruptions(radio: Record, lock: Record, frame: Heard, state: int) -> int:
    """The frame's outcome if a transmission or a takeover has cut it off, and else its state."""
    if _was_deaf(radio, frame):
        return GATEWAY_TRANSMITTING
    if radio["locks"] and state >= FOLLOWED and lock["holder"] != frame.number:
        return RECEIVER_BUSY
    return state


# Detection and half duplex


@inlined
def nominal_snr_db(sf: int) -> float:
    """The lowest SNR in Semtech's data sheets: −7.5 dB at SF7, and 2.5 dB less for each SF."""
    return 10 - 2.5 * sf


@inlined
def is_detected(radio: Record, sf: int, snr_db: float) -> bool:
    """Whether a frame is strong enough for the radio to try it. A weaker one only interferes.

    The limit lies the radio's `detection_margin_db` below the SF's nominal SNR of 10 − 2.5·SF dB.

    Args:
        radio: A `RADIO` record.
        sf: The frame's spreading factor, 5 to 12.
        snr_db: The frame's SNR, in dB.

    Returns:
        False if the frame is "out_of_range".

    Source:
        The nominal SNRs are those of Semtech's data sheets. The margin is our own setting.

    Example:
        >>> import numpy as np
        >>> from phymodel import gateway
        >>> radio = np.zeros(1, gateway.RADIO)[0]
        >>> radio["detection_margin_db"] = 6
        >>> [bool(gateway.is_detected(radio, 7, snr_db)) for snr_db in (-13, -14)]
        [True, False]
    """
    return snr_db >= nominal_snr_db(sf) - radio["detection_margin_db"]


@inlined
def _was_deaf(radio: Record, frame: Heard) -> bool:
    """Whether the radio has transmitted during the part of the frame that it needs.

    A radio that searches can do without the upchirps that come before the last eight.
    """
    spare_s = max(_lorawan_start_s(frame) - frame.start_s, 0.0) if radio["searches"] else 0.0
    return radio["deaf_until_s"] > frame.start_s + spare_s


@inlined
def _lorawan_start_s(frame: Heard) -> float:
    """When the frame would have started if it had LoRaWAN's eight upchirps.

    Until the sync word comes, a receiver cannot know how far into a preamble it is. So times
    within a preamble are counted back from its end.
    """
    return frame.start_s + (frame.upchirps - LORAWAN_UPCHIRPS) * frame.symbol_s


# The lock


@inlined
def contend(
    lock: Record, start_s: float, found_s: float, symbol_s: float, power_db: float, takeover: float
) -> int:
    """Whether a frame can have the lock as its preamble ends.

    The lock must have been free for the last 9.25 symbols of the preamble, during which the
    receiver listens. If it was not, the frame can still take over, provided that it is stronger
    than the holder and started at most `takeover` symbols after it.

    Args:
        lock: The `LOCK` record of the frame's channel and SF.
        start_s: When the frame started, in seconds.
        found_s: When its preamble ends, in seconds.
        symbol_s: The length of its symbols, in seconds.
        power_db: Its power in dB, on the same scale as the holder's.
        takeover: The longest delay after the holder's start that allows a takeover, in symbols.

    Returns:
        `BUSY` if the frame cannot have the lock. Otherwise it is 0 for a free lock, and 1 for a
        takeover.

    Source:
        docs/gateways.md, "The lock", steps 1 and 2.

    Example:
        A stronger frame can take over 3 symbols after the holder's start, but not 8 symbols after.

        >>> import numpy as np
        >>> from phymodel import gateway
        >>> lock = np.zeros(1, gateway.LOCK)[0]
        >>> gateway.hold(lock, holder=1, start_s=0.0, end_s=0.057, power_db=0)
        >>> for start_s in (0.003, 0.008):
        ...     answer = gateway.contend(lock, start_s, start_s + 0.01225, 1e-3, 6, takeover=5)
        ...     print(answer == gateway.BUSY)
        False
        True
    """
    free_symbols = (found_s - lock["free_s"]) / symbol_s
    if free_symbols >= LISTENING_SYMBOLS - _ROUNDING_SYMBOLS:
        return FREE
    delay_symbols = (start_s - lock["start_s"]) / symbol_s
    if delay_symbols <= takeover + _ROUNDING_SYMBOLS and power_db > lock["power_db"]:
        return TAKEOVER
    return BUSY


@inlined
def hold(lock: Record, holder: int, start_s: float, end_s: float, power_db: float) -> None:
    """Give the lock to a frame, until that frame's end.

    Args:
        lock: The `LOCK` record of the frame's channel and SF.
        holder: The frame's number.
        start_s, end_s: When the frame starts and ends, in seconds.
        power_db: Its power in dB, which `contend` compares with that of later frames.

    Source:
        docs/gateways.md, "The lock", step 3.

    Example:
        >>> import numpy as np
        >>> from phymodel import gateway
        >>> lock = np.zeros(1, gateway.LOCK)[0]
        >>> gateway.hold(lock, holder=1, start_s=0.0, end_s=0.057, power_db=0)
        >>> print(lock["free_s"])
        0.057
    """
    lock["holder"], lock["start_s"] = holder, start_s
    lock["power_db"], lock["free_s"] = power_db, end_s


# The demodulators


@inlined
def _acquire(radio: Record, lock: Record, frame: Heard, now_s: float) -> int:
    """Give a demodulator and the lock to a frame whose preamble was found, and give its state."""
    # `admit` has let the frame through, so a lock that is still held means a takeover.
    takes_over = radio["locks"] and lock["free_s"] > now_s
    state = lock["state"] if takes_over else _take_demodulator(radio, frame)
    if radio["locks"] and state != NO_DEMODULATOR:
        hold(lock, frame.number, _lorawan_start_s(frame), frame.end_s, frame.snr_db)
        lock["acquired_s"], lock["state"] = now_s, state
    return state


@inlined
def _take_demodulator(radio: Record, frame: Heard) -> int:
    """Take a demodulator from the frame's pool, and give the frame's state.

    A frame that may use the extra pool tries that first, which leaves the others to SF11 and SF12.
    """
    busy, sizes = radio["busy"], radio["demodulators"]
    if frame.bandwidth_hz > _NARROW_HZ and sizes[_WIDE_POOL] >= 0:
        pool = _WIDE_POOL
    elif frame.sf <= _EXTRA_POOL_MAX_SF and busy[_EXTRA_POOL] < sizes[_EXTRA_POOL]:
        pool = _EXTRA_POOL
    else:
        pool = _ANY_SF_POOL
    if busy[pool] >= sizes[pool]:
        return NO_DEMODULATOR
    busy[pool] += 1
    return FOLLOWED + pool
