"""Campaigns that answer one question: a threshold, a comparison, an achievable rate, or a channel's limit."""
