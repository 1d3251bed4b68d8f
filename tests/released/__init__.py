"""What has been released. These tests let it grow, and fail if any of it goes or changes.

The files here hold the first release, commit f6391aa, and those in `second/` what commit 8270c91
added. They take only public routes, so they pass against those commits as well.
"""
