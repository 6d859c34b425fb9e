"""Campaigns that answer one question: a threshold, a paired comparison, an achievable rate."""
