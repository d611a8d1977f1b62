"""Code that exists only for the programs and stores of earlier releases."""
