"""Forecasting and proposing designs; `planner.py` leads."""
