"""Write tables for programs that do not run Python."""
