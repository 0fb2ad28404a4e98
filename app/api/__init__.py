"""The HTTP interface: routes, problem documents and access control."""
