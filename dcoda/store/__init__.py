"""The store's layout: work parts, their commit records, and the published result tables."""
