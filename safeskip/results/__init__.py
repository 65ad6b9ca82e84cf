"""Results folders, their parts and their older formats, and the workers that fill them."""
