"""What a reader of results should know about their scenario and their traffic."""

from collections.abc import Iterator

import pandas as pd

from netsim._inputs.checked import Inputs

MIXED = "mixed"
_NOTABLE_SHARE = 0.01


def scenario_notes(inputs: Inputs) -> Iterator[str]:
    some, every = own_receivers(inputs)
    if every:
        yield f"Every gateway names its own receiver, so there is one fleet: {MIXED}."
    elif some:
        yield "Gateways that name their own receiver keep it in every comparison."
    reception = inputs.settings.reception
    if reception.decoding and reception.tables and "severities" in inputs.tables().info:
        yield (
            f"{reception.tables} is a version 1 table, which lacks the grids for decoding. Packets "
            "were decoded with its error rates and the shipped tables' severities."
        )
    groups = inputs.settings.device_groups()
    for listed in (inputs.gateway_positions(), *map(inputs.device_positions, groups)):
        if listed and listed.guessed:
            yield f"{listed.source} is not Unicode. If its names look wrong, set its encoding."
    for name, group in groups.items():
        plan = inputs.plan.groups[name]
        if isinstance(group.sf, str) and plan.sfs[-1] < max(plan.airtimes_s):
            yield f"The payload of {name} is too long for any SF above {plan.sfs[-1]}."
        if group.sf == "adr" and inputs.settings.warmup_s < 20 * group.period_s:
            yield f"ADR takes 20 or more messages to settle, and warmup_s leaves {name} fewer."
    yield from _receiver_notes(inputs)


def _receiver_notes(inputs: Inputs) -> Iterator[str]:
    settings, listed = inputs.settings, inputs.gateway_positions()
    ideal = {
        name
        for own in (listed.own if listed else [{}])
        for name in ([own["receiver"]] if "receiver" in own else settings.receivers)
        if own.get("synchronisation", settings.reception.synchronisation) == "ideal"
    }
    if names := [name for name in ("coherent", "noncoherent") if name in ideal]:
        yield (
            f"With ideal synchronisation, {' and '.join(names)} "
            f"{'are' if names[1:] else 'is'} told where every frame is, and can follow several of "
            "one SF at once. No gateway on sale does: sx1301 is today's."
        )


def traffic_notes(runs: pd.DataFrame) -> Iterator[str]:
    if (runs["sent"] == 0).any():
        yield "A run sent no message in the measured time, so it has no delivery ratio."
    unsent = ((runs["dropped"] + runs["queued"]) / runs["generated"]).max()
    if unsent > _NOTABLE_SHARE:
        yield (
            f"Up to {unsent:.0%} of messages were never sent, as their device was busy or waiting "
            "for its duty cycle. pdr leaves them out: see dropped and queued."
        )


def own_receivers(inputs: Inputs) -> tuple[bool, bool]:
    """Whether some, and whether all, gateways name their own receiver."""
    listed = inputs.gateway_positions()
    named = ["receiver" in own for own in listed.own] if listed else [False]
    return any(named), all(named)
