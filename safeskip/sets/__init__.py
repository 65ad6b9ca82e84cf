"""The linear system and its certified sets. Nothing here knows of cars."""
