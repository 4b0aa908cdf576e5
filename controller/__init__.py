"""The microgrid central controller. Private: programs use the `mgcc` module."""
