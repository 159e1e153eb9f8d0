"""What the estimands return: arrays of bounds, with their summaries, frames and plots."""
