"""Breaks working models in one seeded place, and counts how often the report names it."""
