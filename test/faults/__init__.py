"""What the fault tests do to a pull: a link that breaks, processes that end, and a sender that lies."""
