"""This package emits the time loop and its parts. Start at `loop.py` and `hooks.py`."""
