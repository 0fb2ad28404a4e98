"""The bonds or CDS of a request, as columns."""
