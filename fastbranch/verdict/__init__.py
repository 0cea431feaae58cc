"""Whether a drug induces resistance; `decision.py` leads."""
