"""Mechanisms from other papers, written against the public interface alone.

A user can copy one as the start of a plug-in. Those with a single requester share `teams.py`.
"""
