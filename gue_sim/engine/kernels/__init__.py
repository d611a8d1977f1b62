"""numba kernels for the hot steps of the built-in losses. Each is tested equal to the numpy engine.

No kernel uses fastmath, so results do not depend on the processor's vector width.
"""
