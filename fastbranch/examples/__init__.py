"""Screens that ship with the package."""
