"""The public Python interface of mgcc. Every other module is private."""
