"""What a call on a frame asks for: its options, and the columns that they name.

A call goes through foreign.py, settings.py and layout.py. The other files interpret columns.
"""
