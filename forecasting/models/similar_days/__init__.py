"""The similar-days model for business meters: MDSC classes of days, and small networks (MDSC-BP)."""
