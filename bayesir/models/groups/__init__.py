"""A population in age groups or regions, and who meets whom."""
