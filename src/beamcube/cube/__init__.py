"""The lazy xarray layer."""
