"""What runs inside the plant FMU. Each Python file has its mirror in C beside it."""
