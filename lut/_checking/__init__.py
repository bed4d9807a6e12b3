"""Hold the tables and the receiver against fresh simulation. No shipped number comes from here."""
