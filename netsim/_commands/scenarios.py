"""The commands init and fit, which write a scenario."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import netsim
from netsim._commands.options import Overwrite
from netsim._commands.output import progress_bar
from phymodel.runtime.files import atomic_path, refuse_overwrite
from phymodel.runtime.imports import importing


def init(
    path: Annotated[Path, Argument(help="The file to write.")] = Path("scenario.toml"),
    overwrite: Overwrite = False,
) -> None:
    """Write a commented scenario to start from.

    \b
    Example:
      netsim init city.toml
    """
    refuse_overwrite(path, overwrite=overwrite)
    with atomic_path(path) as temporary:
        temporary.write_bytes(files("netsim._inputs").joinpath("template.toml").read_bytes())
    print(f"Wrote {path}. Next: netsim run {path}")


def fit(
    logs: Annotated[
        list[Path],
        Argument(
            metavar="LOG...",
            help="Files or folders from ChirpStack, The Things Stack or Helium, or in CSV.",
        ),
    ],
    out: Annotated[Path | None, Option(help="A folder for scenario.toml and its network.")] = None,
    power_dbm: Annotated[
        float | None, Option(help="The EIRP that the devices sent with. Default: 14.")
    ] = None,
    region: Annotated[str | None, Option(help="Default: as the log shows, or else EU868.")] = None,
    columns: Annotated[
        list[str] | None,
        Option("--column", metavar="MEANING=HEADING", help="A CSV's heading. Repeat as needed."),
    ] = None,
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="For dates such as 01/02/2024.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Fit a real network's links to its logs, and write a scenario of it.

    \b
    Example:
      netsim fit march.ndjson.gz april.ndjson.gz --out mine
    """
    with importing(for_good=True):
        from netsim._display.fit_text import one_screen
        from netsim._fitting.fit import findings_of

    if bad := [one for one in columns or () if "=" not in one]:
        raise ValueError(f"--column takes meaning=heading, such as counter=Seq, got {bad[0]!r}")
    reading: dict[str, Any] = {"region": region, "day_first": day_first}
    reading["columns"] = dict(one.split("=", 1) for one in columns or ())
    with progress_bar("bytes read") as report:
        found = netsim.fit(
            logs, out=out, overwrite=overwrite, power_dbm=power_dbm, progress=report, **reading
        )
    print(one_screen(found.links, findings_of(found)), end="\n\n")
    if out:
        print(f"Wrote {out / 'scenario.toml'}. Next: netsim run {out / 'scenario.toml'}")
        print(f"For a page with every device and gateway: netsim report {out}")
    else:
        print("Add --out DIR to keep the scenario.")
