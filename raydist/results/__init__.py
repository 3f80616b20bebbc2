"""What a run gives back: its summary, its warnings and the `Result` around them."""
