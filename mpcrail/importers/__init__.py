"""Scenarios from other projects' timetables and infrastructures."""
