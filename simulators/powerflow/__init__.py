"""The AC power flow of every connected part, with droop sharing in islands."""
