"""The method "auto": learn what a series normally does, and report what departs from that."""
