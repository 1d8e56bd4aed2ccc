"""The desktop window. It holds no numerics, and no part of it is public API."""
