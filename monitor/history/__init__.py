"""What a family has seen and what operators made of it. No decision depends on any of this."""
