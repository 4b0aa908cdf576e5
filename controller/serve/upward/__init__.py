"""Servers that show the site to a DMS or a SCADA, and take a schedule from it."""
