"""Layouts: which column of a publisher's file holds each field. A layout is a declaration, not code."""
