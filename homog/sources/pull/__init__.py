"""Fetch a provider's files, from its own address or from a mirror, into a store that keeps them by content."""
