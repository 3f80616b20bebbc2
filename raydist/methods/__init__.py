"""Pilots, frozen plans and the estimators that turn a plan into (H, M) pairs."""
