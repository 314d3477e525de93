"""The xarray layer: `open_ghi`, `separate` and `transpose`."""
