"""The one loop, and what joins a controller and a backend to it."""
