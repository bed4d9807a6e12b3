"""What stands still during a run: where everything is, and how well it is heard."""
