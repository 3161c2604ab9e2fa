"""Seeded trials of damaged archives, forged archives and mangled inputs. `python -m fuzzing --help` runs them."""
