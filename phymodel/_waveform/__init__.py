"""The sample-level simulator that judges the tables. It shares no code with their builder."""
