"""Pure JAX mean-value functions, the forms in which they are searched, and their catalogue."""
