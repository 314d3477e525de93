"""Results as GeoTIFF, netCDF and CSV files."""
