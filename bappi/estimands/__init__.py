"""From data to moments, and from moments to a result. Nothing here knows how η is computed."""
