"""What each command does and prints. h2loop.arguments holds their arguments."""
