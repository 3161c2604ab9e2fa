"""What every layer shares: errors, arrays, text, the thread pipeline and safe outputs."""
