"""From stored records to families of repeating events."""
