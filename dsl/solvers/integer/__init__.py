"""This package holds branch and bound, and the parts of it that the search around HiGHS shares."""
