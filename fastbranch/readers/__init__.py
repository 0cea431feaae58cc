"""From a lab's file to screens; `read.py` leads."""
