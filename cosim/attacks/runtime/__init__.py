"""What runs inside the attack FMU. Each Python file has its mirror in C beside it."""
