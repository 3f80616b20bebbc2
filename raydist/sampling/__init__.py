"""The steps that pilots and methods share."""
