"""Mechanisms from other papers, written against the public interface alone.

Each file stands by itself, so that a user can copy it as the start of a plug-in.
"""
