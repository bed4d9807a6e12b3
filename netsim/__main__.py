"""The netsim command."""

from netsim._commands import capacity, fit, init, report, run, sweep
from phymodel.runtime.commands import command_group, run_command

app = command_group(
    "netsim",
    """Simulate LoRaWAN networks, and find how many devices they serve.

Start with init, which writes a scenario to edit. For more on a command, type netsim COMMAND --help.

\b
Example:
  netsim init city.toml
  netsim run city.toml --set devices.count=500
  netsim capacity city.toml""",
)
for command in (init, fit, run, sweep, capacity, report):
    app.command()(command)


def main() -> None:
    run_command(app)


if __name__ == "__main__":
    main()
