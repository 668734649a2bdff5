"""Thresholds, elasticities, fitting and control."""
