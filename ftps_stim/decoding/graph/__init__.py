"""What is worked out once for a circuit: its edges, heralds, frames, components and geometry."""
