"""The compiler's machinery: kernel decorators, vectors, machine operations and the kernel cache."""
