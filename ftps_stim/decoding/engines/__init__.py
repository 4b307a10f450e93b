"""What is done for a batch: the class solver, and each way of weighing corrections."""
