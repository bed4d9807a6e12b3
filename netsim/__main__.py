"""The netsim command."""

from netsim._commands.experiments import capacity, sweep
from netsim._commands.results import report, run
from netsim._commands.scenarios import fit, init
from phymodel.runtime.commands import command_group, run_command

app = command_group(
    "netsim",
    """Simulate LoRaWAN networks.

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
