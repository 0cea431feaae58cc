"""Screens, schedules and designs, with what can be worked out from them without a model."""
