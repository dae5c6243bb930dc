"""The simulated scene and the front-end that receives it."""
