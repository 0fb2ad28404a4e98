"""The terms of bonds and of CDS, and the cash flows that follow from them."""
