"""All that knows a foreign format: catalogs, stations, archives and exports."""
