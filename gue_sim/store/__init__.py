"""The Zarr store: its layout, and how results are written, checked and read. docs/store.md describes the format."""
