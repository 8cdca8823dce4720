"""Event catalogs, in any format that dcoda recognises, as tables."""

from dcoda.io.catalog.dataset import read_catalog
from dcoda.io.catalog.formats import parse_catalog
from dcoda.io.catalog.model import Catalog

__all__ = ["Catalog", "parse_catalog", "read_catalog"]
