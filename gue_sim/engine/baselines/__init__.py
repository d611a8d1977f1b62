"""Other procedures, to compare the GUe with."""
