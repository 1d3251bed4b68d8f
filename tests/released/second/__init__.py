"""What commit 8270c91 released beyond the first release."""
