"""Who draws the shots: Stim, the circuit's errors, or planted failures."""
