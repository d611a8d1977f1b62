"""The searches behind `solve` and `worst`. They propose points and are told results, and know nothing of studies."""
