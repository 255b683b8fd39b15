"""The features of a mortgage, under the names that Freddie Mac stores and simulated books share."""

# Table 1 of Sousa, Gama and Brandão (2016), "Dynamic credit score modeling with short-term and long-term memories".
PAPER_FEATURES = (
    *("credit_score", "first_time_buyer", "metro_area", "insurance_percent", "units", "occupancy", "ltv", "dti"),
    *("amount", "channel", "prepayment_penalty", "state", "property_type", "postal_code", "purpose", "borrowers"),
)
FEATURES = (
    *PAPER_FEATURES,
    *("combined_ltv", "interest_rate", "term", "amortisation", "seller", "super_conforming", "programme"),
    *("relief_refinance", "valuation", "interest_only", "vantage_score"),
)
