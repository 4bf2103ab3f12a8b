"""`twin check`: try a twin out, with no broker and no store."""
