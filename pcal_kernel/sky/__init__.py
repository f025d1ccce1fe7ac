"""Sites, sources and where a source stands in the sky."""
