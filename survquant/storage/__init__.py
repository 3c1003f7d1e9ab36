"""Models as plain values, and back. Every stored key is spelt out here, so no rename moves it.

To change what is stored, raise `FORMAT`, keep reading the older states, and add fixtures beside
those of the earlier formats.
"""

from .models import FORMAT, read, write

__all__ = ["FORMAT", "read", "write"]
