"""How options are built from keywords, checked and explained. Each layer declares its own."""
