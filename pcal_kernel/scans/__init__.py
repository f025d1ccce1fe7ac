"""From samples to beams, and from beams to pointing offsets."""
