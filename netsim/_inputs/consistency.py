"""The checks of a scenario that involve several keys at once."""

from netsim._inputs.receivers import name_of
from netsim._inputs.schema import (
    MAX_DEVICES,
    MAX_UPLINKS,
    Settings,
)


def check_values(settings: Settings) -> None:
    """Refuse keys that contradict each other."""
    if settings.warmup_s >= settings.duration_s:
        raise ValueError(
            f"warmup_s is a part of duration_s and must be below {settings.duration_s:g}, "
            f"got {settings.warmup_s:g}"
        )
    if len(set(map(name_of, settings.receivers))) < len(settings.receivers):
        raise ValueError("receivers lists a receiver twice, or two files of one name")
    if settings.gateways.file is not None and settings.gateways.sites:
        raise ValueError("give gateways.file or gateways.sites, not both")
    for name, group in settings.device_groups().items():
        for key, bound in (("inner_radius_m", "radius_m"), ("jitter_s", "period_s")):
            if getattr(group, key) > getattr(group, bound):
                raise ValueError(
                    f"{settings.key_of(name, key)} must be at most {bound}, "
                    f"{getattr(group, bound):g}, got {getattr(group, key):g}"
                )


def check_sizes(settings: Settings, counts: dict[str, int], uplinks: dict[str, float]) -> None:
    """Refuse a run that is too large. `counts` and `uplinks` have the devices and messages by
    group.
    """
    devices = sum(counts.values())
    if not 1 <= devices <= MAX_DEVICES:
        raise ValueError(f"the count of devices must be 1 to {MAX_DEVICES:,}, got {devices:,}")
    for key, kind, count in (
        ("period_s", "uplinks", sum(uplinks.values())),
        ("downlink_period_s", "downlinks", _expected_downlinks(settings, counts)),
    ):
        if count > MAX_UPLINKS:
            raise ValueError(
                f"count, {key} and duration_s make {count:,.0f} {kind}; "
                f"the limit is {MAX_UPLINKS:,}"
            )


def _expected_downlinks(settings: Settings, counts: dict[str, int]) -> float:
    return sum(
        counts[name] * settings.duration_s / group.downlink_period_s
        for name, group in settings.device_groups().items()
        if group.downlink_period_s
    )


def check_share(name: str, share: float) -> None:
    if not 0 < share < 1:
        raise ValueError(f"{name} must be a share between 0 and 1, got {share}")
