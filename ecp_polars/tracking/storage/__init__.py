"""The ledger on disk. docs/ledger-format.md defines the format."""
