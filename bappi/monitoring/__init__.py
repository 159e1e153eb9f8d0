"""A mean's sequence kept up to date one label at a time, and its state on disk."""
