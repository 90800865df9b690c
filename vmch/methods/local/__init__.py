"""This package holds the local methods that use derivatives: repair, SQP and the descents made of them.

A method goes here if it moves the real variables from one point. It imports `core` and `methods.meta`.
"""
