"""What stands still during a run: where everything is, and how well each gateway hears each device.

`deployment` puts one seed's network together. It takes each group's devices from `individuals`, and
has a `linker` make their `paths` to the gateways. There are two linkers:

- `modelled` computes the paths from places. `siting` and `layout` give the places, and
  `link_budget` turns `propagation` and `shadowing` into an SNR. In a large city, a `survey` finds
  the pairs that are worth computing.
- `measured` takes the paths from the links of a fit.

`identity` keys the random draws, so that changing one device or gateway leaves the others alone.
"""
