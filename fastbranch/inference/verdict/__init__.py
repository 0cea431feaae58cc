"""Whether a drug induces resistance; `analyze.py` leads."""
