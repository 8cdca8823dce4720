"""From a catalog and an archive to stored records."""
