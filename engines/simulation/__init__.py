"""Simulation: any option under any model, with noise, time-step bias and the exercise rule's loss in its error."""
