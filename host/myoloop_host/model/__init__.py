"""What a model holds, how its features are designed, and how it becomes a bundle."""
