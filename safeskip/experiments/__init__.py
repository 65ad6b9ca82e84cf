"""Scenarios, sweeps, result files, reports and the cluster."""
