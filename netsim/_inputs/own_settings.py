"""Check what listed devices have of their own against their region, as the scenario's keys are."""

from netsim._inputs.plan import Plan, check_device
from netsim._inputs.positions import Positions
from netsim._inputs.rates import check_bandwidth
from netsim._inputs.schema import Settings


def check_rows(settings: Settings, plan: Plan, name: str, listed: Positions) -> None:
    group = settings.device_groups()[name]
    for row in listed.telling_rows:
        own = listed.own[row]
        try:
            if own.get("period_s", group.period_s) < group.jitter_s:
                raise ValueError(
                    f"period_s must be at least {settings.key_of(name, 'jitter_s')}, "
                    f"{group.jitter_s:g}, got {own['period_s']:g}"
                )
            other = settings.key_of(name, "bandwidth_khz")
            check_bandwidth("sf", own.get("bandwidth_khz"), other, group.bandwidth_khz)
            check_device(settings, plan, name, own)
        except ValueError as error:
            raise ValueError(f"{listed.source}: {listed.label(row)}: {error}") from None
