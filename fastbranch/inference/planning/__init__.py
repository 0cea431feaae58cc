"""Forecasting and proposing designs; `plan.py` leads."""
