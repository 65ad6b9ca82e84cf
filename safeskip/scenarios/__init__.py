"""Reading scenario files, and building their plants, controllers and policies."""
