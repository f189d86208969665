"""A static web site that shows a scene with CesiumJS, and a server to look at it."""
