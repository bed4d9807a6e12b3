"""Measure what receivers miss and lose, for the small files that ship beside the table."""
