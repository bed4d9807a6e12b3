"""The subcommands of netsim. Each parses, calls and prints."""
