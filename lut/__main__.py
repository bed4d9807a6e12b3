"""The `lut` command."""

from lut._commands import building, checking, reading
from phymodel.runtime.commands import command_group, run_command

app = command_group(
    "lut",
    """Compute, check, plot and export the lookup tables of LoRa frame error rates.

    phymodel ships a table, and each command reads that one unless you name another.

    \b
    Example:
      lut info
    """,
)

app.command()(building.build)
app.command()(building.measure)
app.command()(building.constants)
app.command()(building.chip)
app.command()(reading.info)
app.command()(checking.verify)
app.command()(checking.receiver)
app.command()(checking.recordings)
app.command()(checking.figures)
app.command()(reading.export)


def main() -> None:
    run_command(app)


if __name__ == "__main__":
    main()
