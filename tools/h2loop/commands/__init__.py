"""What each command does and prints. h2loop.cli holds their arguments."""
