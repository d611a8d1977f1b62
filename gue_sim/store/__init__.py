"""The zarr store: its layout, and how blocks are written, found and read. docs/store.md gives the format."""
