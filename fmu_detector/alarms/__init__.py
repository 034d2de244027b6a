"""What an alarm means: its explanation, its suspects, and the sets at that instant."""
