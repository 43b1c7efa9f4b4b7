"""Testbeds for nkprobe: emulated networks that come with their config and their ground truth.

`write_config` is the way in for a Mininet that you already have.
"""

from .wiring import write_config

__all__ = ["write_config"]
