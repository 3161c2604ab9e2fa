"""What every layer shares: errors, arrays, the thread pipeline and the kernel decorators."""
