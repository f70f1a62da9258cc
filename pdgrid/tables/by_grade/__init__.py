"""Tables that give each grade a number: master scales, and exposures at a reporting date."""
